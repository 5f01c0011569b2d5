/** The first pass over a plain folder. It changes nothing, and costs one lstat for a file that is as recorded. */
import { closeSync } from 'node:fs';
import { codeOf } from '../errors.js';
import type { Name } from '../volume/file-system.js';
import { IGNORE_FILE } from '../volume/api/types.js';
import { isFile, isFolder } from '../volume/modes.js';
import { joinPath } from '../volume/paths.js';
import { type Folder, type FullStatus, isUntouched } from './folder.js';
import type { Records } from './records.js';
import { reasonOf } from './report.js';
import type { Pause } from './streams.js';

/** About what a name costs, in the store and in its record. */
export const NAME_BYTES = 1024;

export interface Found {
  readonly status: FullStatus;
  /** Of a folder, with its ignore file first. */
  readonly children?: Map<Name, Found>;
  /** It cannot be looked at, so nothing may be concluded about it. */
  readonly isOpaque?: boolean;
}

export interface Obstacle {
  readonly path: Name;
  readonly kind: 'unreadable' | 'mounted' | 'reserved';
  readonly reason: string;
}

export interface Scan {
  readonly top: Found;
  /** What taking in everything that has been touched would cost. */
  readonly bytes: number;
  /** The part of that for names that the store has never seen. */
  readonly newBytes: number;
  readonly obstacles: Obstacle[];
  /** Temporary files of a write-back that was killed. */
  readonly leftovers: Name[];
}

export async function scan(root: Folder, versionsName: Name, pause: Pause, records?: Records): Promise<Scan> {
  const temporaryPrefix = records?.origin?.temporaryPrefix;
  const obstacles: Obstacle[] = [];
  const leftovers: Name[] = [];
  const linked = new Set<string>();
  let [bytes, newBytes] = [0, 0];

  const look = async (folder: Folder, name: Name, path: Name, status: FullStatus): Promise<Found> => {
    const pair = records?.get(path)?.pair;
    const isKnown = pair !== undefined && isUntouched(pair.plain, status);
    if (name === versionsName && !pair) {
      obstacles.push({ path, kind: 'reserved', reason: 'yore shows history under that name' });
      return { status, isOpaque: true };
    }
    if (!isKnown) {
      const cost = NAME_BYTES + (isFile(status) && !linked.has(status.inode) ? status.filled : 0);
      if (status.nlink > 1) linked.add(status.inode);
      bytes += cost;
      if (!pair) newBytes += cost;
    }
    try {
      if (isFolder(status)) return { status, children: await folder.within(name, (inner) => list(inner, path)) };
      if (isFile(status) && !isKnown) closeSync(folder.read(name));
      return { status };
    } catch (error) {
      if (codeOf(error) === 'ECANCELED') throw error;
      // A folder that was locked through the mount has been written back so, and must not block the next mount.
      if (!isKnown || codeOf(error) !== 'EACCES')
        obstacles.push({ path, kind: codeOf(error) === 'EXDEV' ? 'mounted' : 'unreadable', reason: reasonOf(error) });
      return { status, isOpaque: true };
    }
  };

  const list = async (folder: Folder, path: Name): Promise<Map<Name, Found>> => {
    const children = new Map<Name, Found>();
    const names = folder.names().sort((a, b) => Number(b === IGNORE_FILE) - Number(a === IGNORE_FILE));
    for (const name of names) {
      const status = folder.status(name);
      if (temporaryPrefix && name.startsWith(temporaryPrefix)) leftovers.push(joinPath(path, name));
      else if (status) children.set(name, await look(folder, name, joinPath(path, name), status));
      await pause();
    }
    return children;
  };

  const top = { status: root.own(), children: await list(root, '') };
  return { top, bytes, newBytes, obstacles, leftovers };
}
