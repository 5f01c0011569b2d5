import fs from 'node:fs';
import { promisify } from 'node:util';
import type { Contents } from '../archive/contents.js';
import type { Name } from '../volume/file-system.js';
import type { ExtendedAttribute } from '../os/file-calls.js';
import { isFile, isSymlink, S_IFMT } from '../volume/modes.js';
import { joinPath } from '../volume/paths.js';
import type { TreeNode } from '../volume/api/types.js';
import { applyAttributes, INCOMPLETE } from './attributes.js';
import { makeSpecial, unless } from '../os/file-calls.js';
import { type Folder, splitPath } from './folder.js';
import { PathList } from './report.js';
import { type Pause, readStored, writeAll } from './streams.js';

const BATCH_FILES = 128;
/** Until a batch is in place, both its files and those that they replace take space. */
const BATCH_BYTES = 64 * 1024 * 1024;

const fsync = promisify(fs.fsync);

/** A file that has been written in full, under a temporary name in the folder that holds `path`. */
export interface Staged {
  readonly path: Name;
  readonly node: TreeNode;
  readonly temporary: Name;
  readonly digest: Buffer;
}

/** The hooks by which a write-back or an export controls a `Writer`. */
export interface Placing {
  /** Called once the files of a batch are on the disk, before any gets its name. */
  announce?(batch: readonly Staged[]): Promise<void>;
  /** Renames a staged file to `name`. If this throws, the temporary file is removed. */
  place(folder: Folder, name: Name, staged: Staged): void | Promise<void>;
  /** Called as bytes are written. */
  advance(bytes: number): void;
}

/**
 * Writes files from the store into a plain folder. Each is written under a temporary name, synced and only then
 * renamed, so that no name ever leads to part of a file. They go in batches, which share their waits for the disk.
 */
export class Writer {
  readonly failures = new PathList('These could not be written:');
  readonly incomplete = new PathList(INCOMPLETE);
  private batch: { staged: Staged; fd: number | undefined }[] = [];
  private batchBytes = 0;
  private readonly unsynced = new Map<Name, (() => void)[]>();
  private serial = 0;

  constructor(
    private readonly root: Folder,
    private readonly contents: Contents,
    private readonly temporaryPrefix: string,
    private readonly pause: Pause,
    private readonly placing: Placing,
  ) {}

  /**
   * Stages a file in `folder`, which holds `path`. `foreign` are extended attributes to carry over from the old file.
   */
  async add(folder: Folder, path: Name, node: TreeNode, foreign?: readonly ExtendedAttribute[]): Promise<void> {
    const temporary = this.temporaryPrefix + this.serial++;
    const at = folder.at(temporary);
    const fd = isFile(node) ? fs.openSync(at, 'wx', 0o600) : undefined;
    try {
      if (isSymlink(node)) fs.symlinkSync(node.target, at);
      else if (fd === undefined) makeSpecial(at, (node.mode & S_IFMT) | 0o600, node.rdev);
      const size = this.contents.find(node.content)?.data.length ?? 0;
      const digest = await readStored(this.contents, node, this.pause, (offset, bytes) => {
        writeAll(fd!, offset, bytes);
        this.batchBytes += bytes.length;
        this.placing.advance(bytes.length);
      });
      if (fd !== undefined) fs.ftruncateSync(fd, size);
      if (!applyAttributes(folder, temporary, node, foreign)) this.incomplete.add(path);
      this.batch.push({ staged: { path, node, temporary, digest }, fd });
    } catch (error) {
      if (fd !== undefined) fs.closeSync(fd);
      unless(['ENOENT'], () => fs.unlinkSync(at));
      throw error;
    }
    await this.flushIfFull();
  }

  /** Adds another name for a file that is in place. */
  async link(folder: Folder, path: Name, node: TreeNode, first: Pick<Staged, 'path' | 'digest'>): Promise<void> {
    const temporary = this.temporaryPrefix + this.serial++;
    const [above, name] = splitPath(first.path);
    await this.root.within(above, (source) => fs.linkSync(source.at(name), folder.at(temporary)));
    this.batch.push({ staged: { path, node, temporary, digest: first.digest }, fd: undefined });
    await this.flushIfFull();
  }

  /** Makes the next `flush` sync a folder, and call `then` once that has succeeded. */
  syncLater(folder: Name, then?: () => void): void {
    const waiting = this.unsynced.get(folder) ?? [];
    if (then) waiting.push(then);
    this.unsynced.set(folder, waiting);
  }

  /** Cancels `syncLater`, for a folder that has been removed. */
  cancelSync(folder: Name): void {
    this.unsynced.delete(folder);
  }

  /** On return, all that was added is in place and on the disk, or is listed as a failure. */
  async flush(): Promise<void> {
    const { batch, failures, root } = this;
    [this.batch, this.batchBytes] = [[], 0];
    const waiting = new Set(batch.map(({ staged }) => staged));
    const sync = (fd: number | undefined): unknown => fd !== undefined && fsync(fd).finally(() => fs.closeSync(fd));
    try {
      const isSynced = await Promise.all(batch.map(({ staged, fd }) => failures.guard(staged.path, () => sync(fd))));
      const whole = [...waiting].filter((_, i) => isSynced[i]);
      if (whole.length > 0) await this.placing.announce?.(whole);
      for (const staged of whole) {
        const [above, name] = splitPath(staged.path);
        const place = (): Promise<void> => root.within(above, (folder) => this.placing.place(folder, name, staged));
        if (await failures.guard(staged.path, place)) waiting.delete(staged);
        this.syncLater(above);
      }
    } finally {
      for (const { path, temporary } of waiting) await removeTemporary(root, joinPath(splitPath(path)[0], temporary));
    }
    const unsynced = [...this.unsynced];
    this.unsynced.clear();
    for (const [path, callbacks] of unsynced) {
      await failures.guard(path, async () => {
        await root.within(path, (folder) => folder.sync());
        for (const then of callbacks) then();
      });
    }
  }

  private async flushIfFull(): Promise<void> {
    if (this.batch.length >= BATCH_FILES || this.batchBytes >= BATCH_BYTES) await this.flush();
  }
}

/** Ignores failure. A temporary file that stays is recognised by its prefix, and never imported. */
export async function removeTemporary(root: Folder, path: Name): Promise<void> {
  const [above, name] = splitPath(path);
  await root.within(above, (folder) => fs.unlinkSync(folder.at(name))).catch(() => undefined);
}
