/** What must hold before a program opens a store. */
import fs from 'node:fs';
import path from 'node:path';
import { type Log, YoreError } from '../errors.js';
import { DATABASE_FOLDER } from '../store/layout.js';

const DESCRIPTORS = '/dev/fd';

/** The one name of a folder that may not exist yet, since LevelDB tells a process's stores apart by name. */
export function realFolder(folder: string): string {
  if (fs.existsSync(folder)) return fs.realpathSync.native(folder);
  const whole = path.resolve(folder);
  return path.join(realFolder(path.dirname(whole)), path.basename(whole));
}

/** Even reading makes files in a store, which its owner could then not use. */
export function checkOwner(folder: string): void {
  const owner = fs.existsSync(folder) ? fs.statSync(folder).uid : undefined;
  if (owner !== undefined && owner !== process.geteuid?.())
    throw new YoreError('EACCES', `the store ${folder} belongs to user ${owner}: open it as that user`);
}

/**
 * LevelDB's lock is the whole process's, and goes when any descriptor of its file is closed. So another thread, or
 * another copy of this package, must find out that the store is open without trying the lock.
 */
export function checkNotOpenHere(store: string): void {
  const lockPath = path.join(store, DATABASE_FOLDER, 'LOCK');
  if (!fs.existsSync(lockPath) || !fs.existsSync(DESCRIPTORS)) return;
  const lock = fs.statSync(lockPath, { bigint: true });
  const isLock = (fd: string): boolean => {
    try {
      const { dev, ino } = fs.fstatSync(Number(fd), { bigint: true });
      return dev === lock.dev && ino === lock.ino;
    } catch {
      // It has been closed since the listing.
      return false;
    }
  };
  if (fs.readdirSync(DESCRIPTORS).some(isLock))
    throw new YoreError('STORE_IN_USE', `this process has the store ${store} open already`);
}

/** The layers below log in the middle of recovering from a fault, and count on that never throwing. */
export function harmless(log: Log | undefined): Log {
  return (line) => {
    try {
      log?.(line);
    } catch {
      // There is nowhere else to report it.
    }
  };
}
