import { ROOT_INODE, type TreeEvent } from '../file-system.js';
import { S_IFMT } from '../modes.js';
import type { Inodes } from '../records/inodes.js';

/** A change to an inode, which concerns each of the names that it has when the edit ends. */
interface InodeEvent {
  readonly kind: 'content' | 'attributes';
  readonly ino: number;
}

export type EditEvent = TreeEvent | InodeEvent;

/** An edit's events, each with a name. Call it before the inodes that the edit deleted are collected. */
export function namedEvents(inodes: Inodes, events: readonly EditEvent[]): TreeEvent[] {
  return events.flatMap((event) => {
    if ('name' in event) return [event];
    const { kind, ino } = event;
    const inode = inodes.find(ino);
    if (!inode || inode.nlink === 0) return [];
    const dirents = ino === ROOT_INODE ? [{ folder: ino, name: '.' }] : inodes.direntsOf(ino, inode);
    return dirents.map(({ folder, name }) => ({ kind, folder, name, ino, type: inode.mode & S_IFMT }));
  });
}
