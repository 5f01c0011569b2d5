/** Reads the local state of a path for sync. Only what history has recorded counts. */
import { hash } from 'node:crypto';
import type { Timestamp } from '../../os/clock.js';
import { encode, NO_BYTES } from '../../store/schema.js';
import { EMPTY } from '../../archive/contents.js';
import { wallMicros } from '../../os/clock.js';
import type { Name } from '../../volume/file-system.js';
import { isFile } from '../../volume/modes.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';
import { portable } from '../format/owners.js';
import { type Mark, type Shape, UPDATE } from '../format/records.js';

export interface Observation {
  readonly shape: Shape;
  /** The wall-clock time of the path's last change. */
  readonly time: number;
  readonly mark: Mark | undefined;
  /** Absent if the path does not exist. */
  readonly ino?: number;
  /** Only for a file. */
  readonly mtime?: Timestamp;
}

export const ABSENT: Shape = { mode: 0, uid: 0, gid: 0, rdev: 0, target: NO_BYTES, xattrs: [] };
const MARK_BYTES = 8;

export function sameMark(a: Mark | undefined, b: Mark | undefined): boolean {
  return (a?.digest ?? NO_BYTES).equals(b?.digest ?? NO_BYTES);
}

/** A state's shape as it travels. */
export function portableShape(state: Shape): Shape {
  const { mode, uid, gid } = portable(state);
  return { mode, uid, gid, rdev: state.rdev, target: state.target, xattrs: state.xattrs };
}

export function markOf(shape: Shape, archive = 0, number = 0, mtime?: Timestamp): Mark {
  const { mode, uid, gid, rdev, target, xattrs } = shape;
  // The fields are listed, since a spread would take longer than the hash.
  const bytes = encode(UPDATE, {
    mode,
    uid,
    gid,
    rdev,
    target,
    xattrs,
    path: NO_BYTES,
    device: archive,
    vector: [],
    time: number,
    saves: [{ content: NO_BYTES, mtime, program: '' }],
    mark: undefined,
    withdrawn: false,
    movedTo: NO_BYTES,
    linkedTo: NO_BYTES,
  });
  return { digest: Buffer.from(hash('sha256', bytes).slice(0, 2 * MARK_BYTES), 'hex'), archive, number };
}

/** Returns undefined for a path that has no history, because it is ignored or has yet to be saved. */
export function observe(
  { trees, historyRecords }: VolumeApi,
  path: Name,
  dirent = trees.direntOf(path),
): Observation | undefined {
  const { nameLogs, archives, clock } = historyRecords;
  const live = dirent && trees.at(dirent);
  const absent = (): Observation => ({ shape: ABSENT, time: wallMicros(), mark: undefined });
  if (!dirent || !live) return absent();
  if (!trees.isRecorded(dirent)) {
    // A crash before a new file's first close leaves it empty, with no save to come. Such a file must not block the
    // sync of its path.
    const isAbandoned =
      isFile(live) && live.content === EMPTY && !trees.isIgnored(dirent) && !trees.isBeingWritten(live.ino);
    return isAbandoned ? absent() : undefined;
  }
  const [{ ino }, nameLog] = [live, nameLogs.of(dirent.folder)];
  const state = nameLogs.state(nameLog, dirent.name);
  const shape = portableShape(state);
  const changedAt = nameLogs.changedAt(nameLog, dirent.name, Infinity);
  if (!isFile(state)) return { shape, time: clock.timeOf(changedAt), mark: markOf(shape), ino };
  const [number, version] = archives.latest(state.archive) ?? [];
  if (!version) return undefined;
  const mtime = live.unversioned ? (version.mtime ?? clock.timestampOf(version.time)) : live.mtime;
  return {
    shape,
    time: clock.timeOf(version.time),
    mark: markOf(shape, state.archive, number, mtime),
    ino,
    mtime,
  };
}
