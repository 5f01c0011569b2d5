/** The list of what a source holds. Each entry is one name in an earlier folder, so no path can lead out of the top. */
import { constants } from 'node:fs';
import type { Name, Timestamp } from '../volume/file-system.js';
import { isFolder, type Ownership, S_IFMT } from '../volume/modes.js';
import { joinPath } from '../volume/paths.js';
import { splitPath } from '../plain/folder.js';
import type { Channel } from './channel.js';
import { violation } from './messages.js';
import { isWorkName } from './work-names.js';

const { S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO, S_IFSOCK, S_IFBLK, S_IFCHR } = constants;
const TYPES = [S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO, S_IFSOCK, S_IFBLK, S_IFCHR];
const MAX_MODE = 0xffff;
const NANOS = 1e9;
const ENTRY_BYTES = 256;
const MAX_LIST_BYTES = 2 ** 30;

export interface Entry extends Ownership {
  /** From the top, which is '' and comes first. */
  readonly path: Name;
  /** A file's length, or a device's number. */
  readonly size: number;
  readonly mtime: Timestamp;
  /** For a hard link to a file that is listed earlier, the index of that entry. Otherwise 0. */
  readonly first: number;
  /** A link's target, or a file's digest if contents are compared. */
  readonly detail: Buffer;
}

export interface Listing {
  readonly entries: readonly Entry[];
  /** False if something could not be listed, so that being absent here means nothing. */
  readonly isComplete: boolean;
}

export async function sendListing(channel: Channel, entries: readonly Entry[], failed: number): Promise<void> {
  const folders = new Map<Name, number>();
  for (const [index, entry] of entries.entries()) {
    const [above, name] = splitPath(entry.path);
    await channel.send({ kind: 'entry', ...entry, ...entry.mtime, parent: folders.get(above) ?? 0, name });
    if (isFolder(entry)) folders.set(entry.path, index);
  }
  await channel.send({ kind: 'listed', failed });
}

export async function receiveListing(channel: Channel): Promise<Listing> {
  const entries: Entry[] = [];
  const paths = new Set<Name>();
  for (let bytes = 0; bytes < MAX_LIST_BYTES;) {
    const message = await channel.receive('entry', 'listed');
    if (message.kind === 'listed') {
      if (entries.length === 0) throw violation('the list is empty');
      return { entries, isComplete: message.failed === 0 };
    }
    const { name, mode, uid, gid, size, sec, nsec, first, detail } = message;
    const parent = entries[message.parent];
    const isInside = entries.length === 0 ? name === '' : parent && isFolder(parent) && isPlainName(name);
    if (!isInside) throw violation('a path leads out of the destination');
    const path = joinPath(parent?.path ?? '', name);
    if (paths.has(path) || isWorkName(name)) throw violation('a name is listed twice, or is reserved');
    if (mode > MAX_MODE || !TYPES.includes(mode & S_IFMT) || nsec >= NANOS)
      throw violation('a mode or time is invalid');
    const original = entries[first];
    if (first !== 0 && (original?.first !== 0 || isFolder(original) || isFolder(message)))
      throw violation('a hard link leads to no file');
    paths.add(path);
    entries.push({ path, mode, uid, gid, size, mtime: { sec, nsec }, first, detail: Buffer.from(detail) });
    bytes += ENTRY_BYTES + path.length + detail.length;
  }
  throw violation('the list of files is too long; copy the tree in parts');
}

export function isPlainName(name: Name): boolean {
  return name !== '' && name !== '.' && name !== '..' && !name.includes('/') && !name.includes('\0');
}
