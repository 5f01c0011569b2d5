/** The checks that `Volume.open` and `Store.open` share. */
import fs from 'node:fs';
import path from 'node:path';
import { type Log, YoreError } from '../errors.js';
import { DATABASE_FOLDER } from '../store/layout.js';

const DESCRIPTORS = '/dev/fd';

/** The canonical path of a folder that may not exist yet. LevelDB tells a process's databases apart by path. */
export function realFolder(folder: string): string {
  if (fs.existsSync(folder)) return fs.realpathSync.native(folder);
  const whole = path.resolve(folder);
  return path.join(realFolder(path.dirname(whole)), path.basename(whole));
}

/** Refuses another user's store. Even reading makes files in a store, which its owner could then not use. */
export function checkOwner(folder: string): void {
  const owner = fs.existsSync(folder) ? fs.statSync(folder).uid : undefined;
  if (owner !== undefined && owner !== process.geteuid?.())
    throw new YoreError('EACCES', `the store ${folder} belongs to user ${owner}: open it as that user`);
}

/**
 * Throws if this process has the store open, in another thread or another copy of this package. It must not try
 * LevelDB's lock to find out: that lock belongs to the whole process, and closing any descriptor of its file releases
 * it.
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
      // The descriptor has been closed since the listing.
      return false;
    }
  };
  if (fs.readdirSync(DESCRIPTORS).some(isLock))
    throw new YoreError('STORE_IN_USE', `this process has the store ${store} open already`);
}

/**
 * Wraps a program's `log` so that it never throws. The layers below log while they recover from a fault, and rely on
 * that.
 */
export function nonThrowing(log: Log | undefined): Log {
  return (line) => {
    try {
      log?.(line);
    } catch {
      // There is nowhere else to report it.
    }
  };
}
