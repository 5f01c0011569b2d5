/** What a path is here, as far as sync is concerned: what history has recorded of it. */
import { createHash } from 'node:crypto';
import type { Timestamp } from '../../os/clock.js';
import { encode, NO_BYTES } from '../../store/schema.js';
import { wallMicros } from '../../os/clock.js';
import type { Name } from '../../volume/file-system.js';
import type { DirEntry } from '../../volume/api/types.js';
import { isFile, isFolder } from '../../volume/modes.js';
import type { Parts } from '../../volume/parts.js';
import { namesIn } from '../../volume/paths.js';
import { portable } from '../format/owners.js';
import { type Mark, type Shape, shapeOf, UPDATE } from '../format/records.js';

export interface Observation {
  readonly shape: Shape;
  /** What the clock showed at its last change. */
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

/** Undefined if the folder above it does not exist. */
export function direntOf({ trees }: Parts, path: Name): DirEntry | undefined {
  const names = namesIn(path);
  const name = names.pop();
  const folder = trees.find(names.join('/'));
  return name !== undefined && folder?.ino && isFolder(folder) ? { folder: folder.ino, name } : undefined;
}

function markOf(shape: Shape, archive = 0, number = 0, mtime?: Timestamp): Mark {
  const fields = {
    ...shape,
    path: NO_BYTES,
    device: archive,
    vector: [],
    time: number,
    mark: undefined,
    withdrawn: false,
  };
  const bytes = encode(UPDATE, { ...fields, saves: [{ content: NO_BYTES, mtime, program: '' }] });
  return { digest: createHash('sha256').update(bytes).digest().subarray(0, MARK_BYTES), archive, number };
}

/** Whether something is there that is not to have a history. */
export function isIgnored(parts: Parts, path: Name): boolean {
  const dirent = direntOf(parts, path);
  const ino = dirent && parts.inodes.at(dirent)?.ino;
  return !!dirent && !!ino && !parts.recorder.isTracked(dirent, parts.inodes.get(ino));
}

/** Undefined for something that has no history: it is ignored, or has yet to be saved. */
export function observe(parts: Parts, path: Name): Observation | undefined {
  const { inodes, nameLogs, archives, recorder, clock } = parts;
  const dirent = direntOf(parts, path);
  const ino = dirent && inodes.at(dirent)?.ino;
  if (!dirent || !ino) return { shape: ABSENT, time: wallMicros(), mark: undefined };
  const [inode, nameLog] = [inodes.get(ino), nameLogs.of(dirent.folder)];
  if (!recorder.isRecorded(dirent, inode)) return undefined;
  const state = nameLogs.state(nameLog, dirent.name);
  const shape = { ...shapeOf(state), ...portable(state) };
  const changedAt = nameLogs.changedAt(nameLog, dirent.name, Infinity);
  if (!isFile(state)) return { shape, time: clock.timeOf(changedAt), mark: markOf(shape), ino };
  const [number, version] = archives.latest(state.archive) ?? [];
  if (!version) return undefined;
  const mtime = inode.unversioned ? (version.mtime ?? clock.timestampOf(version.time)) : inode.mtime;
  return {
    shape,
    time: clock.timeOf(version.time),
    mark: markOf(shape, state.archive, number, mtime),
    ino,
    mtime,
  };
}
