/** A remote in a folder, which may be on a disk that is unplugged or a network mount that is dead. */
import { setMaxListeners } from 'node:events';
import { lstat, mkdir, opendir, stat, unlink } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { codeOf, messageOf, YoreError } from '../../errors.js';
import { createFile, createFolder, probeFolder, readFile, sweep, syncFolder, unless } from './folder-files.js';
import { enqueue, type Heartbeat } from './folder-queue.js';
import { keepReserve, releaseReserve } from './folder-reserve.js';
import { checkName, checkRange, checkSize, CONFIG, CONFIG_COPY, isPlainName } from './names.js';
import type { Backend, Condition, Listed, Range } from './objects.js';
import { RemoteFull } from './remote-full.js';

const TIMEOUT_MS = 30_000;
const SWEEP_EVERY_MS = 60 * 60 * 1000;
/** How many files one queued call takes the sizes of. */
const PAGE = 256;
/** A folder that has any of these holds a remote, or what is left of one. */
const LANDMARKS = [CONFIG, CONFIG_COPY, 'log'];

/** The failures that waiting does not cure, each with its way out. */
const REFUSALS = new Map([
  ['EROFS', 'its file system is read-only. Mount it for writing'],
  ['ENOTDIR', 'a file is where a folder should be. Check the path'],
  ['EISDIR', 'a folder is where an object should be. Move that away'],
  ['ELOOP', 'its symbolic links go round in a circle. Check the path'],
  ['ENAMETOOLONG', 'its path is too long. Choose a shorter one'],
  ['EXDEV', 'it spans several file systems. Keep it on one'],
]);

const SHORTAGES = new Map([
  ['ENOSPC', 'its disk is full'],
  ['EDQUOT', 'its quota is used up'],
]);

function denied(top: string, cause: unknown): YoreError {
  const { path } = cause as NodeJS.ErrnoException;
  const lines = [
    `Cannot use ${top}: permission is denied${path && !basename(path).startsWith('.') ? ` for ${path}` : ''}.`,
    'Each user of a remote must be able to read and write its folders, and read its files.',
    'To share it with a group, have its owners run this in it: chgrp -R GROUP . && chmod -R g+rwX . && chmod g+s,-t . */',
  ];
  return new YoreError('REMOTE_REFUSED', lines.join('\n'), { cause });
}

function explain(top: string, error: unknown): YoreError {
  const code = codeOf(error) ?? '';
  if (error instanceof YoreError && ['UNREACHABLE', 'REMOTE_REFUSED', 'ECANCELED'].includes(code)) return error;
  if (code === 'EACCES' || code === 'EPERM') return denied(top, error);
  const shortage = SHORTAGES.get(code);
  const advice = "Make room there, or drop history with 'yore prune' or 'yore purge', which also free a full remote.";
  if (shortage) return new RemoteFull(`Cannot write to ${top}: ${shortage}.\n${advice}`, { cause: error });
  const refusal = REFUSALS.get(code);
  if (refusal) return new YoreError('REMOTE_REFUSED', `Cannot use ${top}: ${refusal}.`, { cause: error });
  const reason = code === 'ENOENT' ? 'it is not there. Is its disk mounted?' : messageOf(error);
  return new YoreError('UNREACHABLE', `Cannot reach ${top}: ${reason}`, { cause: error });
}

export class FolderObjects implements Backend {
  private readonly closing = new AbortController();
  /** Folders whose own names are known to be durable. */
  private readonly synced = new Set<string>();
  private sweptAt = -Infinity;
  private isUsingReserve = false;

  constructor(
    private readonly top: string,
    private readonly timeoutMs = TIMEOUT_MS,
    private condition: Condition = 'atomic',
  ) {
    setMaxListeners(0, this.closing.signal);
  }

  async create(name: string, bytes: Buffer): Promise<boolean> {
    checkName(name);
    checkSize(name, bytes);
    const folder = dirname(join(this.top, name));
    return this.call(async (heartbeat) => {
      if (name === CONFIG) await this.makeTop();
      else await this.checkPresent();
      if (name.includes('/')) await this.makeFolder(folder);
      await this.sweepIfDue(heartbeat);
      if (name.startsWith('packs/') && !this.isUsingReserve) await keepReserve(this.top, bytes.length, heartbeat);
      const created = await createFile(this.top, name, bytes, heartbeat, this.condition);
      // Sync even if the object existed, since an earlier try may have made it and failed before this sync.
      await syncFolder(folder);
      return created;
    });
  }

  async probe(): Promise<Condition> {
    return (this.condition = await this.call((heartbeat) => probeFolder(this.top, heartbeat)));
  }

  async read(name: string, range?: Range): Promise<Buffer | undefined> {
    checkName(name);
    checkRange(range);
    return this.call(async (heartbeat) => {
      const bytes = await unless(['ENOENT'], readFile(join(this.top, name), range, heartbeat));
      if (!bytes && name !== CONFIG && name !== CONFIG_COPY) await this.checkPresent();
      return bytes;
    });
  }

  async *list(folder: string, after = ''): AsyncIterable<Listed> {
    checkName(`${folder}/name`);
    const path = join(this.top, folder);
    const names = await this.call((heartbeat) => this.namesIn(path, after, heartbeat));
    for (let start = 0; start < names.length; start += PAGE) {
      yield* await this.call((heartbeat) => this.measure(path, names.slice(start, start + PAGE), heartbeat));
    }
  }

  async remove(name: string): Promise<void> {
    checkName(name);
    const path = join(this.top, name);
    return this.call(async () => {
      await this.checkPresent();
      await unless(['ENOENT'], unlink(path));
      // A purged object must not come back after a power cut.
      await unless(['ENOENT'], syncFolder(dirname(path)));
    });
  }

  async withReserve<T>(work: () => Promise<T>): Promise<T> {
    await this.call(() => releaseReserve(this.top));
    this.isUsingReserve = true;
    try {
      return await work();
    } finally {
      this.isUsingReserve = false;
      // If this fails, the next pack has to wait for the reserve.
      await this.call((heartbeat) => keepReserve(this.top, 0, heartbeat)).catch(() => undefined);
    }
  }

  close(): void {
    this.closing.abort();
  }

  private async call<T>(work: (heartbeat: Heartbeat) => Promise<T>): Promise<T> {
    try {
      return await enqueue(this.top, this.timeoutMs, this.closing.signal, work);
    } catch (error) {
      throw explain(this.top, error);
    }
  }

  /** An empty mount point must not pass for a remote that has lost its objects, nor be written to. */
  private async checkPresent(): Promise<void> {
    for (const name of LANDMARKS) if (await unless(['ENOENT'], lstat(join(this.top, name)))) return;
    await stat(this.top);
    throw new YoreError('UNREACHABLE', `${this.top} holds no remote: it has no "${CONFIG}". Is its disk mounted?`);
  }

  /**
   * Makes the remote's own folder, but never its parents: that would recreate an unplugged disk's path on the local
   * disk.
   */
  private async makeTop(): Promise<void> {
    await unless(['EEXIST'], mkdir(this.top));
    await unless(['EACCES'], syncFolder(dirname(this.top)));
  }

  private async makeFolder(path: string): Promise<void> {
    if (await createFolder(this.top, path)) this.synced.delete(path);
    if (this.synced.has(path)) return;
    await syncFolder(this.top);
    this.synced.add(path);
  }

  private async sweepIfDue(heartbeat: Heartbeat): Promise<void> {
    if (performance.now() - this.sweptAt < SWEEP_EVERY_MS) return;
    this.sweptAt = performance.now();
    await sweep(this.top, heartbeat);
  }

  private async namesIn(path: string, after: string, heartbeat: Heartbeat): Promise<string[]> {
    const names: string[] = [];
    for await (const { name } of (await unless(['ENOENT'], opendir(path, { bufferSize: PAGE }))) ?? []) {
      heartbeat();
      if (name > after && isPlainName(name)) names.push(name);
    }
    if (names.length === 0) await this.checkPresent();
    return names.sort();
  }

  private async measure(path: string, names: readonly string[], heartbeat: Heartbeat): Promise<Listed[]> {
    const page: Listed[] = [];
    for (const name of names) {
      heartbeat();
      const stats = await unless(['ENOENT'], lstat(join(path, name)));
      // Another device has removed it, or the whole disk has gone.
      if (!stats) await this.checkPresent();
      else if (stats.isFile()) page.push({ name, size: stats.size });
    }
    return page;
  }
}
