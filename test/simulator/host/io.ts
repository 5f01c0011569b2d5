/** Work that Node would give to its thread pool runs as the scheduler's tasks, so that it ends in a fixed order. */
import crypto from 'node:crypto';
import fs from 'node:fs';
import zlib from 'node:zlib';
import { type Callable, replace } from './replace.js';
import type { Scheduler } from './scheduler.js';

const WITH_CALLBACKS = [
  [fs, ['fsync', 'fdatasync', 'read', 'write']],
  [zlib, ['brotliCompress', 'brotliDecompress', 'deflateRaw']],
  [crypto, ['scrypt']],
] as const;
const HANDLE_METHODS = ['read', 'readFile', 'write', 'writeFile', 'truncate', 'stat', 'sync', 'datasync', 'close'];

const asTask = (scheduler: Scheduler, real: Callable, args: unknown[]) => scheduler.io(() => real(...args));

function simulateHandles(): void {
  replace(fs.promises, 'open', async (scheduler, real, args) => {
    const { resources } = scheduler.owner;
    const handle = (await asTask(scheduler, real, args)) as fs.promises.FileHandle;
    resources.set(handle, () => handle.close());
    for (const name of HANDLE_METHODS) replace(handle, name, asTask);
    return handle;
  });
  replace(fs, 'openSync', ({ owner }, real, args) => {
    const fd = real(...args) as number;
    owner.resources.set(fd, () => fs.closeSync(fd));
    return fd;
  });
  replace(fs, 'closeSync', ({ owner }, real, [fd]) => {
    owner.resources.delete(fd);
    return real(fd);
  });
}

export function simulateIo(): void {
  for (const [holder, names] of WITH_CALLBACKS) {
    for (const name of names) {
      replace(holder, name, (scheduler, real, args) => {
        const callback = args.pop() as Callable;
        const work = () =>
          new Promise<unknown[]>((resolve) => real(...args, (...results: unknown[]) => resolve(results)));
        void scheduler.io(work).then((results) => callback(...results));
      });
    }
  }
  for (const [name, member] of Object.entries(fs.promises))
    if (typeof member === 'function' && name !== 'open') replace(fs.promises, name, asTask);
  simulateHandles();
}
