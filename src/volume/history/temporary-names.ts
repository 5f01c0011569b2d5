/**
 * Tells a temporary file, which a program saves and renames at once, from a file that was moved without ever being
 * edited. The old name of the second keeps its history. docs/versions.md has the rule as users see it.
 */
import type { Archives } from '../../archive/archives.js';
import { unlessDamaged } from '../../store/damage.js';
import type { Name } from '../file-system.js';
import type { HistoryClock } from '../records/history-clock.js';
import type { AsOf, NameLogs, NameState } from '../records/name-logs.js';

/** A temporary file is renamed within this long after its save. */
const TEMPORARY_MICROS = 5_000_000;

/** How history names the program of an import, a pull or a restore. What they write was saved at some earlier time. */
const OWN_PROGRAM = /^yore /;

/**
 * The moment at which the file that had a name at `until` was saved under it, or got it. `saved` is that of its state
 * then. Later states that only changed its attributes do not count. The version's moment would not do, since saving the
 * bytes that the name last had makes no new version.
 */
function savedAt(nameLogs: NameLogs, { node, until }: AsOf, name: Name, { saved }: NameState): number {
  for (let moment = until + 1; ;) {
    moment = nameLogs.changedAt(node, name, moment - 1);
    const earlier = nameLogs.state(node, name, moment - 1);
    if (moment <= 1 || earlier.gone || earlier.saved !== saved) return moment;
  }
}

/**
 * Whether a name that is gone had a file that was not temporary. `state` is its last one up to `nameLog.until`. The
 * first release did not set `ordinary` for a file that was renamed long after its only save, so this looks for that too.
 */
export function wasOrdinary(nameLogs: NameLogs, nameLog: AsOf, name: Name, state: NameState): boolean {
  if (state.ordinary || !state.gone || !state.archive) return state.ordinary;
  const leftAt = nameLogs.changedAt(nameLog.node, name, nameLog.until);
  const before = nameLogs.state(nameLog.node, name, leftAt - 1);
  if (before.gone || !before.saved) return false;
  return leftAt - savedAt(nameLogs, { node: nameLog.node, until: leftAt - 1 }, name, before) > TEMPORARY_MICROS;
}

/** The records that the rule reads. */
interface Records {
  readonly nameLogs: NameLogs;
  readonly archives: Archives;
  readonly clock: HistoryClock;
}

/**
 * The moment at which a program saved the file that leaves a name at `leftAt`, if that was as shortly before as a
 * temporary file's save is. `nameLog` ends before the file left, and `state` is the name's last one in it.
 */
export function savedJustBefore(
  { nameLogs, archives, clock }: Records,
  nameLog: AsOf,
  name: Name,
  state: NameState,
  leftAt: number,
): number | undefined {
  const gotName = savedAt(nameLogs, nameLog, name, state);
  const version = unlessDamaged(() => archives.latest(state.archive, nameLog.until))?.[1];
  // A version from before the name's first use came along with a rename.
  const isCarried = version && version.time < gotName && !nameLogs.state(nameLog.node, name, gotName - 1).archive;
  const saved = isCarried ? version.time : gotName;
  if (leftAt - saved > TEMPORARY_MICROS || OWN_PROGRAM.test(version?.program ?? '')) return undefined;
  // Across a jump of the clock, the distance between two moments says nothing.
  return clock.jumps().some(({ moment }) => saved <= moment && moment <= leftAt) ? undefined : saved;
}

/** Judges files as they are renamed. In doubt a file is not temporary, since that hides nothing. */
export class TemporaryFiles {
  /** What was saved up to this moment is from before the store was opened, or from the store that it is a clone of. */
  private readonly openedAt: number;

  constructor(private readonly records: Records) {
    this.openedAt = unlessDamaged(() => records.clock.lastMoment()) ?? 0;
  }

  /** Whether a file of `size` bytes that leaves its name at `moment` has only just been saved. */
  isFresh(nameLog: number, name: Name, state: NameState, size: number, moment: number): boolean {
    // It was made empty, perhaps long ago, and the save of its bytes is still under way.
    if (!state.saved && size > 0) return true;
    const saved = savedJustBefore(this.records, { node: nameLog, until: Infinity }, name, state, moment);
    return saved !== undefined && saved > this.openedAt;
  }
}
