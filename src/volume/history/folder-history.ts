import type { Archives } from '../../archive/archives.js';
import { bytesOf, type Inode, type Place } from '../records/inodes.js';
import { archiveOf, type AsOf, type Gate, type Ledger, ledgerOf, type Ledgers, type NameState } from '../records/name-logs.js';
import { isFile, isFolder, sameOwnership } from '../modes.js';

const OPEN_TO_ALL = 0o111;

/** 0 stands for "all of it" in a record. */
function stored(until: number): number {
  return until === Infinity ? 0 : until;
}

/** Adds what guarded a former folder, up to `until`, to a list of gates. */
function withGates(gates: readonly Gate[], former: Ledger, until: number): Gate[] {
  let all = [...gates];
  for (const gate of [...former.gates, { until, mode: former.mode, uid: former.uid, gid: former.gid }]) {
    if ((gate.mode & OPEN_TO_ALL) === OPEN_TO_ALL) continue;
    const latest = all.find((other) => sameOwnership(other, gate) && other.until > gate.until) ?? gate;
    all = [...all.filter((other) => !sameOwnership(other, gate)), latest];
  }
  return all;
}

/**
 * How a folder takes over the history of its name. A renamed folder takes its ledger along at no cost, and its old name
 * refers to that ledger as it was then. Only a name that has a history of its own makes work: the two are merged.
 */
export class FolderHistory {
  constructor(
    private readonly ledgers: Ledgers,
    private readonly archives: Archives,
  ) {}

  /** Gives a new folder its ledger: that of a deleted folder of the same name, if there was one and history is kept. */
  begin(place: Place | undefined, folder: number, { mode, uid, gid }: Inode, time: number, isTracked: boolean): void {
    const { ledgers } = this;
    const parent = place ? ledgers.of(place.folder) : 0;
    const former = place && isTracked ? ledgerOf(ledgers.state(parent, place.name)) : undefined;
    const record = { folder, parent, mode, uid, gid };
    if (former?.until !== Infinity)
      return ledgers.assign(folder, ledgers.create({ ...record, gates: [], mergedAt: 0 }));
    ledgers.update(former.node, { ...record, gates: withGates([], ledgers.get(former.node), time) });
    ledgers.assign(folder, former.node);
  }

  /** A folder has come to a name, which is to be in `state` but for its ledger. */
  arrived(place: Place, folder: number, time: number, state: NameState): void {
    const { ledgers } = this;
    const [parent, ledger] = [ledgers.of(place.folder), ledgers.of(folder)];
    const former = ledgerOf(state);
    if (former) this.merge(ledger, former, time);
    if (ledgers.get(ledger).parent !== parent) ledgers.update(ledger, { parent });
    ledgers.record(parent, place.name, time, { ...state, ledger, ledgerUntil: 0 });
  }

  /** The archive that a name may add to. One that it only shares with another name is copied first. */
  ownArchive(state: NameState, until = Infinity): number | undefined {
    const archive = archiveOf(state, until);
    return (
      archive &&
      (archive.until === Infinity ? archive.node : this.archives.fork(archive.node, { until: archive.until }))
    );
  }

  /**
   * Makes every name in a live ledger go on from the history that the same name has in `former`. Only a merge makes a
   * name's history other than it was, so a ledger that has had none since needs none with its own past.
   */
  private merge(into: number, from: AsOf, time: number): void {
    const { ledgers } = this;
    const pending: [number, AsOf][] = [[into, from]];
    for (let pair = pending.pop(); pair; pair = pending.pop()) {
      const [ledger, former] = pair;
      const { gates, mergedAt } = ledgers.get(ledger);
      if (former.node === ledger && mergedAt <= former.until) continue;
      const guarded =
        former.node === ledger ? gates : withGates(gates, ledgers.get(former.node), Math.min(former.until, time));
      ledgers.update(ledger, { gates: guarded, mergedAt: time });
      for (const [name, theirs] of ledgers.states(former)) {
        const mine = ledgers.state(ledger, name);
        let state = mine;
        const [archive, own] = [archiveOf(theirs, former.until), archiveOf(mine)];
        if (archive && (archive.node !== own?.node || archive.until > own.until))
          state = this.withArchive(mine, theirs, former, bytesOf(name), time);
        else if (archive && mine.gone && !mine.ordinary) state = { ...mine, ordinary: theirs.ordinary || !theirs.gone };
        const inner = ledgerOf(theirs, former.until);
        if (inner && !mine.gone && isFolder(mine)) pending.push([mine.ledger, inner]);
        else if (inner) state = { ...state, ledger: inner.node, ledgerUntil: stored(inner.until) };
        if (state !== mine) ledgers.record(ledger, name, time, state);
      }
    }
  }

  /** A name's state once its versions are those of `theirs`, followed by its present content if it has any. */
  private withArchive(mine: NameState, theirs: NameState, former: AsOf, name: Buffer, time: number): NameState {
    const ordinary = theirs.ordinary || !theirs.gone;
    const present = !mine.gone && isFile(mine) ? this.archives.latest(mine.archive) : undefined;
    if (present) {
      const archive = this.ownArchive(theirs, former.until)!;
      this.archives.append(archive, { ...present[1], time });
      return { ...mine, archive, archiveUntil: 0, ordinary: ordinary || mine.ordinary, since: 0 };
    }
    const { node, until } = archiveOf(theirs, former.until)!;
    const state = { ...mine, archive: node, archiveUntil: stored(until), ordinary };
    // Who may read these versions goes on depending on what has become of the file in the other ledger.
    return { ...state, movedTo: former.node, movedName: name, merged: true };
  }
}
