/** Reads what one name held, moment by moment, from its states and its versions. */
import type { NumberedVersion } from '../../../archive/archives.js';
import { EMPTY } from '../../../archive/contents.js';
import type { Name } from '../../file-system.js';
import { isFile } from '../../modes.js';
import type { Parts } from '../../parts.js';
import type { NameState } from '../../records/name-logs.js';
import type { WantedNode } from '../tree-editor.js';

/** A name in a folder that may have been renamed or deleted since. A folder keeps its name log through both. */
export interface Place {
  readonly nameLog: number;
  readonly name: Name;
}

/** A content, or the bytes of a merge, which are not stored yet. */
export type Bytes = number | Buffer;

/** What a name holds. */
export interface Value extends Omit<WantedNode, 'content'> {
  readonly content: Bytes;
  /** The version that it was read from. */
  readonly version?: Place & { readonly number: number };
}

/** One record of a name's history. */
export interface Point {
  readonly place: Place;
  readonly moment: number;
  readonly job: number;
  readonly program: string;
  readonly state: NameState;
  /** Undefined if nothing has the name from this moment on. */
  readonly value: Value | undefined;
  /** Whether a version that may belong between this point and the next has been dropped. */
  readonly hasGap: boolean;
}

export function keyOf({ nameLog, name }: Place): string {
  return `${nameLog}/${name}`;
}

/** Where the file went that has just left a name, or where it has another hard link. */
export function nextPlaceOf({ gone, movedTo, movedName, merged }: NameState): Place | undefined {
  return gone && movedTo && !merged ? { nameLog: movedTo, name: movedName.toString('latin1') } : undefined;
}

/** A point for what the name held at `start`, and then one for each later record. */
export function* timelineOf(parts: Parts, place: Place, start: number): Generator<Point> {
  const { nameLogs, archives } = parts;
  const { nameLog, name } = place;
  const states = [[start, nameLogs.state(nameLog, name, start)] as const, ...nameLogs.changes(nameLog, name, start)];
  for (const [i, [moment, state]] of states.entries()) {
    const hasVersions = !state.gone && isFile(state);
    const shown = hasVersions ? archives.latest(state.archive, moment) : undefined;
    yield { place, moment, job: state.job, program: state.program, state, ...holding(parts, place, state, shown) };
    if (!hasVersions) continue;
    const until = (states[i + 1]?.[0] ?? Infinity) - 1;
    for (const version of [...archives.versions(state.archive, (shown?.[0] ?? 0) + 1, until)]) {
      const { time, job, program } = version[1];
      yield { place, moment: time, job, program, state, ...holding(parts, place, state, version) };
    }
  }
}

function holding(
  { archives, clock }: Parts,
  place: Place,
  { gone, mode, uid, gid, rdev, target, xattrs, archive }: NameState,
  numbered: NumberedVersion | undefined,
): Pick<Point, 'value' | 'hasGap'> {
  if (gone) return { value: undefined, hasGap: false };
  const value = { mode, uid, gid, rdev, target, xattrs, content: EMPTY };
  if (!numbered) return { value, hasGap: isFile(value) };
  const [number, { content, time, mtime = clock.timestampOf(time) }] = numbered;
  return {
    value: { ...value, content, mtime, version: { ...place, number } },
    hasGap: number < archives.lastNumber(archive) && !archives.get(archive, number + 1),
  };
}
