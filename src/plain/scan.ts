/** Lists a plain folder before an import. It changes nothing, and costs one lstat for a file that is as recorded. */
import { closeSync } from 'node:fs';
import { codeOf } from '../errors.js';
import { IGNORE_FILE } from '../volume/api/types.js';
import type { Name } from '../volume/file-system.js';
import { isFile, isFolder } from '../volume/modes.js';
import { joinPath } from '../volume/paths.js';
import { type Visit, walkInSlices } from '../volume/walk.js';
import { FolderCursor } from './folder-cursor.js';
import { type Folder, type FullStatus, isUntouched } from './folder.js';
import type { Records } from './records.js';
import { reasonOf } from './report.js';
import type { Pause } from './streams.js';

/** About what a name costs, in the store and in its record. */
export const NAME_BYTES = 1024;

/** A file or folder as the scan saw it. */
export interface Found {
  readonly status: FullStatus;
  /** For a folder. Its ignore file comes first, so that the rules apply when the other files are imported. */
  children?: Map<Name, Found>;
  /** Set if the scan could not look at it, so nothing may be concluded about it. */
  isOpaque?: boolean;
}

/** A path that cannot be imported. */
export interface Obstacle {
  readonly path: Name;
  readonly kind: 'unreadable' | 'mounted' | 'reserved';
  readonly reason: string;
}

export interface Scan {
  readonly top: Found;
  /** The space needed to import everything that differs from its baseline. */
  readonly bytes: number;
  /** The part of `bytes` that is for names with no baseline. */
  readonly newBytes: number;
  readonly obstacles: Obstacle[];
  /** Temporary files of a write-back that was killed. */
  readonly leftovers: Name[];
}

/** Visits `top`, whose path is `path`, and everything that the scan found below it. */
export function walkFound(top: Found, pause: Pause, path: Name = ''): AsyncGenerator<Visit<Found>> {
  return walkInSlices(top, { children: ({ node }) => node.children, path }, { pause });
}

export async function scan(root: Folder, versionsName: Name, pause: Pause, records?: Records): Promise<Scan> {
  const temporaryPrefix = records?.origin?.temporaryPrefix;
  const cursor = new FolderCursor(root);
  const obstacles: Obstacle[] = [];
  const leftovers: Name[] = [];
  const linked = new Set<string>();
  let [bytes, newBytes] = [0, 0];

  const list = async (path: Name): Promise<Map<Name, Found>> => {
    const folder = cursor.open(path);
    const children = new Map<Name, Found>();
    const names = folder.names().sort((a, b) => Number(b === IGNORE_FILE) - Number(a === IGNORE_FILE));
    for (const name of names) {
      const status = folder.status(name);
      if (temporaryPrefix && name.startsWith(temporaryPrefix)) leftovers.push(joinPath(path, name));
      else if (status) children.set(name, { status });
      await pause();
    }
    return children;
  };

  /** Counts the cost of a node, and lists a folder's children for the walk. Returns false if the node is opaque. */
  const inspect = async ({ node, name, path }: Visit<Found>, above: Name): Promise<boolean> => {
    const { status } = node;
    const baseline = records?.get(path)?.baseline;
    const isKnown = baseline !== undefined && isUntouched(baseline.plain, status);
    if (name === versionsName && !baseline) {
      obstacles.push({ path, kind: 'reserved', reason: 'yore shows history under that name' });
      return false;
    }
    if (!isKnown) {
      const cost = NAME_BYTES + (isFile(status) && !linked.has(status.inode) ? status.filled : 0);
      if (status.nlink > 1) linked.add(status.inode);
      bytes += cost;
      if (!baseline) newBytes += cost;
    }
    try {
      if (isFolder(status)) node.children = await list(path);
      else if (isFile(status) && !isKnown) closeSync(cursor.open(above).read(name));
      return true;
    } catch (error) {
      if (codeOf(error) === 'ECANCELED') throw error;
      // A folder that was made unreadable through the mount is written back so, and must not block the next mount.
      if (!isKnown || codeOf(error) !== 'EACCES')
        obstacles.push({ path, kind: codeOf(error) === 'EXDEV' ? 'mounted' : 'unreadable', reason: reasonOf(error) });
      return false;
    }
  };

  try {
    const top = { status: root.own(), children: await list('') };
    for await (const visit of walkFound(top, pause))
      if (visit.parent && !(await inspect(visit, visit.parent.path))) visit.node.isOpaque = true;
    return { top, bytes, newBytes, obstacles, leftovers };
  } finally {
    cursor.close();
  }
}
