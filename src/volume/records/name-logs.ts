import { Directory } from '../../store/directory.js';
import { keyNumber, numberKey } from '../../store/keys.js';
import { repairDirectory } from '../../store/repair/directory.js';
import { segmentOf } from '../../store/minor.js';
import { messageCodec, NO_BYTES } from '../../store/schema.js';
import type { Store } from '../../store/store.js';
import type { Name } from '../file-system.js';
import type { ExtendedAttribute } from '../../os/file-calls.js';
import { type Ownership, READ_BY_ALL, S_IFDIR } from '../modes.js';
import type { ChangeFeed } from './change-feed.js';
import { nameLogKey, nameLogLinkKey, timelineKey } from './well-known-nodes.js';

/** The mode and owner of a former folder, which go on guarding what was saved in it up to `until`. */
export interface Gate extends Ownership {
  readonly until: number;
}

/** See `NameLog` in format.proto. */
export interface NameLog extends Ownership {
  readonly folder: number;
  readonly parent: number;
  readonly gates: readonly Gate[];
  readonly mergedAt: number;
}

/** What a name was from one moment on. See `NameState` in format.proto. */
export interface NameState extends Ownership {
  readonly gone: boolean;
  readonly archive: number;
  readonly archiveUntil: number;
  readonly nameLog: number;
  readonly nameLogUntil: number;
  readonly ordinary: boolean;
  readonly saved: boolean;
  readonly since: number;
  readonly movedTo: number;
  readonly movedName: Buffer;
  readonly merged: boolean;
  readonly unlinked: boolean;
  readonly rdev: number;
  readonly target: Buffer;
  readonly xattrs: readonly ExtendedAttribute[];
  readonly program: string;
}

/** A name log or an archive, as it was up to some time. */
export interface AsOf {
  readonly node: number;
  /** Infinity for all of it. */
  readonly until: number;
}

const BLANK_STATE: NameState = {
  gone: false,
  mode: 0,
  uid: 0,
  gid: 0,
  archive: 0,
  archiveUntil: 0,
  nameLog: 0,
  nameLogUntil: 0,
  ordinary: false,
  saved: false,
  since: 0,
  movedTo: 0,
  movedName: NO_BYTES,
  merged: false,
  unlinked: false,
  rdev: 0,
  target: NO_BYTES,
  xattrs: [],
  program: '',
};

/** Spelt out for speed, like `changedInode`. */
export function changedState(old: NameState, changes: Partial<NameState> = old): NameState {
  return {
    gone: changes.gone ?? old.gone,
    mode: changes.mode ?? old.mode,
    uid: changes.uid ?? old.uid,
    gid: changes.gid ?? old.gid,
    archive: changes.archive ?? old.archive,
    archiveUntil: changes.archiveUntil ?? old.archiveUntil,
    nameLog: changes.nameLog ?? old.nameLog,
    nameLogUntil: changes.nameLogUntil ?? old.nameLogUntil,
    ordinary: changes.ordinary ?? old.ordinary,
    saved: changes.saved ?? old.saved,
    since: changes.since ?? old.since,
    movedTo: changes.movedTo ?? old.movedTo,
    movedName: changes.movedName ?? old.movedName,
    merged: changes.merged ?? old.merged,
    unlinked: changes.unlinked ?? old.unlinked,
    rdev: changes.rdev ?? old.rdev,
    target: changes.target ?? old.target,
    xattrs: changes.xattrs ?? old.xattrs,
    program: changes.program ?? old.program,
  };
}

/** The state of a name that was never used. */
export const UNUSED: NameState = changedState(BLANK_STATE, { gone: true });

const NAME_STATE = messageCodec<NameState>('NameState', changedState);
const NAME_LOG = segmentOf(
  messageCodec<NameLog>('NameLog', ({ folder, parent, mode, uid, gid, gates, mergedAt }) => ({
    folder,
    parent,
    mode,
    uid,
    gid,
    gates,
    mergedAt,
  })),
);

function timeKey(name: Name, time: number): string {
  return `${name}\0${time === Infinity ? '\xff' : numberKey(Math.max(0, Math.floor(time)))}`;
}

function nameIn(key: string): Name {
  return key.slice(0, key.indexOf('\0'));
}

/** The versions that a state refers to, seen from a name log as it was up to `until`. */
export function archiveOf(state: NameState, until = Infinity): AsOf | undefined {
  return state.archive ? { node: state.archive, until: Math.min(until, state.archiveUntil || Infinity) } : undefined;
}

/** Likewise, the history inside it. */
export function nameLogOf(state: NameState, until = Infinity): AsOf | undefined {
  return state.nameLog ? { node: state.nameLog, until: Math.min(until, state.nameLogUntil || Infinity) } : undefined;
}

/**
 * Names over time. Each folder has a name log, which says what each name in it was at any moment and where its versions
 * are. But for a purge, a name log is only ever added to, so "this name log up to then" stays the same, and can stand for a copy of it.
 */
export class NameLogs {
  constructor(
    private readonly store: Store,
    private readonly changeFeed: ChangeFeed,
  ) {}

  /** The name log of a live folder. */
  of(folder: number): number {
    return this.store.follow(nameLogLinkKey(folder));
  }

  get(nameLog: number): NameLog {
    return this.store.require(nameLogKey(nameLog), NAME_LOG);
  }

  update(nameLog: number, changes: Partial<NameLog>): void {
    this.changeFeed.add({ kind: 'nameLog', nameLog });
    this.store.put(nameLogKey(nameLog), NAME_LOG, { ...this.get(nameLog), ...changes });
  }

  create(record: NameLog): number {
    const nameLog = this.store.newNode();
    this.changeFeed.add({ kind: 'nameLog', nameLog });
    this.store.put(nameLogKey(nameLog), NAME_LOG, record);
    this.timeline(nameLog).create();
    return nameLog;
  }

  /** Makes a name log readable, whatever is lost of it, and applies `known`. Returns whether any of its past is lost. */
  repair(nameLog: number, known: Partial<NameLog> = {}): boolean {
    const closed = {
      folder: 0,
      parent: 0,
      mode: S_IFDIR | 0o700,
      uid: process.getuid?.() ?? 0,
      gid: 0,
      gates: [],
      mergedAt: 0,
    };
    this.store.put(nameLogKey(nameLog), NAME_LOG, {
      ...(this.store.get(nameLogKey(nameLog), NAME_LOG) ?? closed),
      ...known,
    });
    return repairDirectory(this.store, timelineKey(nameLog));
  }

  assign(folder: number, nameLog: number): void {
    this.store.link(nameLogLinkKey(folder), nameLog);
  }

  state(nameLog: number, name: Name, until = Infinity): NameState {
    const entry = this.timeline(nameLog).floor(timeKey(name, until));
    return entry && nameIn(entry[0]) === name ? entry[1] : UNUSED;
  }

  /** When a name took on the state that it had at a moment. */
  changedAt(nameLog: number, name: Name, moment: number): number {
    const key = this.timeline(nameLog).floor(timeKey(name, moment))?.[0] ?? '';
    return nameIn(key) === name ? keyNumber(key, name.length + 1) : moment;
  }

  /** Erases what a name log knows of a name, but for where its files went and whose they were, which guards other names. */
  forget(nameLog: number, name: Name): void {
    for (const [time, state] of [...this.changes(nameLog, name)]) {
      const { gone, mode, uid, gid, movedTo, movedName, merged } = state;
      this.changeFeed.add({ kind: 'state', nameLog, name, time });
      const guards = gone && (movedTo !== 0 || (mode & READ_BY_ALL) !== READ_BY_ALL);
      if (guards)
        this.record(nameLog, name, time, changedState(UNUSED, { mode, uid, gid, movedTo, movedName, merged }));
      else this.timeline(nameLog).delete(timeKey(name, time));
    }
  }

  record(nameLog: number, name: Name, time: number, state: NameState): void {
    this.changeFeed.add({ kind: 'state', nameLog, name, time });
    this.touch(nameLog, name);
    this.timeline(nameLog).set(timeKey(name, time), state);
  }

  /** Notes that what bears a name has changed, though its state may not have. */
  touch(nameLog: number, name: Name): void {
    this.changeFeed.add({ kind: 'name', nameLog, name });
  }

  /** The state that a name took on at exactly this time, if it did. */
  recorded(nameLog: number, name: Name, time: number): NameState | undefined {
    return this.timeline(nameLog).get(timeKey(name, time));
  }

  /** Every name that a name log knew by then, in order, with its state then. */
  *states({ node, until }: AsOf): Generator<[Name, NameState]> {
    const timeline = this.timeline(node);
    for (let entry = timeline.ceiling(''); entry; entry = timeline.ceiling(`${nameIn(entry[0])}\x01`)) {
      const name = nameIn(entry[0]);
      const state = this.state(node, name, until);
      if (state !== UNUSED) yield [name, state];
    }
  }

  /** The states that a name took on after time `after`, with their times. */
  *changes(nameLog: number, name: Name, after = -1): Generator<[number, NameState]> {
    for (const [key, state] of this.timeline(nameLog).entries(timeKey(name, after + 1))) {
      if (nameIn(key) !== name) return;
      yield [keyNumber(key, name.length + 1), state];
    }
  }

  isEmpty(nameLog: number): boolean {
    return this.timeline(nameLog).isEmpty;
  }

  private timeline(nameLog: number): Directory<NameState> {
    return new Directory(this.store, timelineKey(nameLog), NAME_STATE, true);
  }
}
