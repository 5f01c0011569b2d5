import type { Contents } from '../archive/contents.js';
import { Draft } from '../archive/draft.js';
import { retryWhenAvailable, YoreError } from '../errors.js';
import { NO_BYTES } from '../store/schema.js';
import { microsOf } from '../os/clock.js';
import { type Name, VERSIONS_NAME } from '../volume/file-system.js';
import { isFile, isFolder, isSymlink, PERMISSIONS } from '../volume/modes.js';
import { checkName } from '../volume/api/types.js';
import { namesIn, textOf } from '../volume/paths.js';
import { programOf } from '../os/processes.js';
import type { When as Moment } from '../volume/api/history-queries.js';
import type { TreeNode } from '../volume/api/types.js';
import { Volume as Core } from '../volume/volume.js';
import { type Bytes, bufferOf, checkCount, nameOf, type OpenOptions, type Path } from './inputs.js';
import { checkNotOpenHere, checkOwner, nonThrowing, realFolder } from './opening.js';
import { append, caller, checkIsFile, commit, folderAt, direntOf, type Save } from './saving.js';
import { readFromRemotes } from '../remote/lazy/attach.js';

const CHUNK_BYTES = 1024 * 1024;
/** The largest buffer that every supported release of Node can make. */
const MOST_READ_BYTES = 2 ** 32;

export interface VolumeOptions extends OpenOptions {
  readonly readOnly?: boolean;
  /** Settings to change, by the names and in the forms of `yore config`. */
  readonly settings?: Readonly<Record<string, string>>;
}

/** A moment, as a date, a tag or a time such as `2h`; or one of a file's versions. */
export type When = { readonly at: Date | string } | { readonly version: number | 'latest' | 'previous' };

export interface Entry {
  readonly name: string;
  /** The name exactly, which matters if it is not UTF-8. */
  readonly nameBytes: Buffer;
  readonly kind: 'file' | 'folder' | 'link' | 'other';
  /** 0 for anything but a file. */
  readonly size: number;
  /** Permissions only. */
  readonly mode: number;
  readonly mtime: Date;
}

export interface Version {
  readonly number: number;
  /** Of the save. */
  readonly time: Date;
  readonly size: number;
  /** What saved it, or '' if that is not known. */
  readonly program: string;
}

/** The paths that a restore could not make exactly what they were. */
export interface Restored {
  /** Left as they are: that version is no longer kept, or something with no history is in the way. */
  readonly skipped: string[];
  /** Given an earlier version, since retention may have dropped the one of that moment. */
  readonly approximate: string[];
}

export interface Damage {
  /** Empty for the top folder, and for damage that has no path. */
  readonly path: string;
  readonly version?: number;
  readonly problem: string;
}

function pathOf(path: Path): Name {
  const names = namesIn(nameOf(path));
  if (names.includes('..')) throw new YoreError('EINVAL', "a path in a volume cannot hold '..'");
  names.forEach(checkName);
  return names.join('/');
}

function momentOf(when: When): Moment {
  const { at, version } = (when ?? {}) as { at?: Date | string; version?: number | string };
  if (version !== undefined && at === undefined) return { version };
  if (version !== undefined || !(typeof at === 'string' || at instanceof Date))
    throw new YoreError('EINVAL', 'expected either { at: a Date, time or tag } or { version }');
  if (typeof at === 'string') return { at: nameOf(at) };
  // A Date covers its whole millisecond, so that a version's own `time` finds that version.
  const first = checkCount('a date', at.getTime()) * 1000;
  return { at: { first, last: first + 999 } };
}

function isIterable(data: unknown): data is Iterable<Bytes> | AsyncIterable<Bytes> {
  return typeof data === 'object' && data !== null && (Symbol.iterator in data || Symbol.asyncIterator in data);
}

function entryOf(name: Name, node: TreeNode, size: number): Entry {
  return {
    name: textOf(name),
    nameBytes: Buffer.from(name, 'latin1'),
    kind: isFile(node) ? 'file' : isFolder(node) ? 'folder' : isSymlink(node) ? 'link' : 'other',
    size,
    mode: node.mode & PERMISSIONS,
    mtime: new Date(Math.floor(microsOf(node.mtime) / 1000)),
  };
}

/**
 * The store of a mount, opened by a program while it is not mounted. A change survives the death of the process once
 * its promise has resolved. Symbolic links are not followed.
 */
export class Volume {
  /** The drafts of the `writeFile` calls that are under way. */
  private readonly drafts = new Set<Draft>();
  /** The tail of the queue of calls that wait while the store is stalled. Undefined if none is waiting. */
  private queueTail: Promise<void> | undefined;
  private closing: Promise<void> | undefined;

  private constructor(private readonly core: Core) {}

  /** Only one process can have a store open. */
  static async open(store: string, { create, log, readOnly, settings }: VolumeOptions = {}): Promise<Volume> {
    checkOwner(store);
    if (readOnly && Object.keys(settings ?? {}).length > 0)
      throw new YoreError('EROFS', 'settings cannot be changed in a volume that is opened read-only');
    const folder = realFolder(store);
    checkNotOpenHere(folder);
    const core = await Core.open(folder, { create, log: nonThrowing(log), readOnly, settings });
    readFromRemotes(core);
    await core.store.coverDatabase();
    core.startBackground();
    return new Volume(core);
  }

  /** Saves a file, whole or not at all, and makes the folders above it. A new file's mode is 0o644 unless given. */
  async writeFile(
    path: Path,
    data: Bytes | Iterable<Bytes> | AsyncIterable<Bytes>,
    { mode }: { readonly mode?: number } = {},
  ): Promise<void> {
    if (mode !== undefined) checkCount('a mode', mode);
    const draft = new Draft(this.contents);
    const save = (): Save => ({ path: this.newPath(path), mode, program: programOf(caller()) });
    this.drafts.add(draft);
    try {
      let rest: Buffer = NO_BYTES;
      if (isIterable(data) && !(data instanceof Uint8Array)) {
        // Everything that can fail is inside the loop, because leaving a `for await` closes the caller's stream.
        for await (const chunk of data)
          await this.change(path, () => (this.newPath(path), append(this.core, draft, bufferOf(chunk))));
      } else rest = this.mustWait ? Buffer.from(bufferOf(data)) : bufferOf(data);
      await this.change(path, () => (append(this.core, draft, rest), commit(this.core, draft, save())));
    } finally {
      this.drafts.delete(draft);
      draft.close(false);
    }
  }

  /** A file as it is, or as it was. */
  readFile(path: Path, when?: When): Promise<Buffer> {
    return this.whenFetched(() => {
      const content = this.contentAt(path, when);
      if (this.contents.length(content) > MOST_READ_BYTES)
        throw new YoreError(
          'EFBIG',
          `${textOf(pathOf(path))} is larger than the limit of 4 GiB for readFile; use readChunks`,
        );
      return this.contents.bytes(content);
    });
  }

  /** Like `readFile`, a piece at a time. It fails with ESTALE if that version is dropped meanwhile. */
  async *readChunks(path: Path, when?: When): AsyncIterable<Buffer> {
    const [content, size] = await this.use(() => {
      const found = this.contentAt(path, when);
      return [found, this.contents.length(found)] as const;
    });
    for (let at = 0; at < size; at += CHUNK_BYTES)
      yield this.whenFetched(() =>
        this.contents.bytes(
          this.contents.pinned(this.contents.evicted.successorOf(content)),
          at,
          Math.min(CHUNK_BYTES, size - at),
        ),
      );
  }

  /** What a folder holds, or held, in the order of the names' bytes. */
  list(folder: Path = '', when?: { readonly at: Date | string }): Promise<Entry[]> {
    return this.use(() => {
      const found = this.find(pathOf(folder), when);
      if (!isFolder(found)) throw new YoreError('ENOTDIR', `${textOf(pathOf(folder))} is not a folder`);
      return Array.from(this.core.trees.children(found))
        .filter(([, node]) => node.dropped !== 'surely')
        .map(([name, node]) => entryOf(name, node, this.contents.length(node.content)));
    });
  }

  /** Makes a folder and those above it, unless they exist. */
  makeFolder(path: Path): Promise<void> {
    return this.change(path, () => void folderAt(this.core, namesIn(this.newPath(path)), true));
  }

  /** As rename(2), and history goes along as it does in a mount. */
  rename(from: Path, to: Path): Promise<void> {
    return this.change(from, () => {
      this.find(pathOf(from));
      const [old, next] = [direntOf(this.core, pathOf(from)), direntOf(this.core, this.newPath(to))];
      this.core.fs.rename(old.folder, old.name, next.folder, next.name, 'replace', caller());
    });
  }

  /** Deletes a file or an empty folder. Its history stays. */
  remove(path: Path): Promise<void> {
    return this.change(path, () => {
      const { folder, name } = direntOf(this.core, pathOf(path));
      if (isFolder(this.find(pathOf(path)))) this.core.fs.rmdir(folder, name, caller());
      else this.core.fs.unlink(folder, name, caller());
    });
  }

  /** The versions of a file, which may have been deleted, oldest first. */
  async versions(path: Path): Promise<Version[]> {
    const versions = await this.use(() => this.core.history.versions(pathOf(path)));
    return versions.map(({ number, time, size, program }) => ({ number, time: new Date(time), size, program }));
  }

  /** Names this moment, as `yore tag` does. */
  async tag(name: string): Promise<void> {
    await this.use(() => this.core.history.tag(nameOf(name)));
  }

  /** Makes a file or a tree what it was, as new versions, as `yore restore` does, with or without `--keep-times`. */
  async restore(path: Path, when: When, { keepTimes }: { keepTimes?: boolean } = {}): Promise<Restored> {
    const { steps } = await this.change(path, () =>
      this.core.history.restore(pathOf(path), momentOf(when), { keepTimes }),
    );
    return {
      skipped: steps.filter(({ action }) => action === 'skip').map((step) => textOf(step.path)),
      approximate: steps.filter(({ approximate }) => approximate).map((step) => textOf(step.path)),
    };
  }

  /** Reads and verifies everything, and returns what is damaged. `yore check --repair` repairs it. */
  async check(): Promise<Damage[]> {
    const { damage, missing = [] } = await this.untilClosed(() => this.core.check());
    return [...damage, ...missing].map(({ path, version, problem }) => ({ path: textOf(path), version, problem }));
  }

  /** Finishes the deltas and compression that go on in the background, and frees dead space. */
  compact(): Promise<void> {
    return this.untilClosed(() => this.core.compact());
  }

  /** Resolves once every change so far survives a power cut. */
  sync(): Promise<void> {
    return this.use(() => this.core.store.sync());
  }

  /** Makes everything durable, and frees the store. A save whose stream has not ended fails, and changes nothing. */
  close(): Promise<void> {
    return (this.closing ??= this.inOrder(() => {
      for (const draft of this.drafts) draft.close(false);
      return this.core.close();
    }));
  }

  private get mustWait(): boolean {
    return this.queueTail !== undefined || this.core.fs.stall !== undefined;
  }

  private get contents(): Contents {
    return this.core.contents;
  }

  private contentAt(path: Path, when: When | undefined): number {
    const node = this.find(pathOf(path), when);
    checkIsFile(node, pathOf(path));
    if (this.contents.isByOperation(node.content))
      throw new YoreError('REPLAY_FAILED', "that version is stored as an operation: run 'yore materialize' first");
    return node.content;
  }

  private find(path: Name, when?: When): TreeNode {
    const node = this.core.history.find(path, when && momentOf(when));
    if (node && node.dropped !== 'surely') return node;
    throw new YoreError('ENOENT', `${textOf(path)} ${when ? 'did not exist then, or is not kept' : 'does not exist'}`);
  }

  /** Checks a path that is about to be created. A real `.versions` would hide history from a mount. */
  private newPath(path: Path): Name {
    const names = namesIn(pathOf(path));
    const last = names.lastIndexOf(VERSIONS_NAME);
    if (last >= 0 && !this.core.history.find(names.slice(0, last + 1).join('/')))
      throw new YoreError('EROFS', `${VERSIONS_NAME} is where a mount shows history, and cannot be written`);
    return names.join('/');
  }

  /** Starts `work` at once or, if the store is stalled, in the order of the calls once the disk has caught up. */
  private async inOrder<T>(work: () => T | Promise<T>): Promise<T> {
    if (this.mustWait) {
      const caughtUp = (this.queueTail = this.caughtUpAfter(this.queueTail));
      await caughtUp;
      if (this.queueTail === caughtUp) this.queueTail = undefined;
    }
    return work();
  }

  private async caughtUpAfter(earlier: Promise<void> | undefined): Promise<void> {
    await earlier;
    while (this.core.fs.stall) await this.core.fs.stall;
  }

  private async use<T>(work: () => T | Promise<T>): Promise<T> {
    this.checkOpen();
    return this.inOrder(work);
  }

  /** Like `use`, but runs `work` again once an evicted content that it needs has been fetched. */
  private whenFetched<T>(work: () => T | Promise<T>): Promise<T> {
    return retryWhenAvailable(() => this.use(work));
  }

  /** Like `use`, for long work. If `close` interrupts the work, the error is EBADF. */
  private untilClosed<T>(work: () => Promise<T>): Promise<T> {
    return this.use(work).catch((error: unknown) => {
      this.checkOpen();
      throw error;
    });
  }

  private checkOpen(): void {
    if (this.closing) throw new YoreError('EBADF', 'the volume is closed');
  }

  private async change<T>(path: Path, work: () => T | Promise<T>): Promise<T> {
    try {
      return await this.whenFetched(() => (this.core.checkWritable(), work()));
    } catch (error) {
      // The POSIX layer's errors carry only a code, which is all that a FUSE driver needs. Add the path.
      if (!(error instanceof YoreError) || error.message !== error.code) throw error;
      throw new YoreError(error.code, `cannot change ${textOf(nameOf(path))}: ${error.code}`, { cause: error });
    }
  }
}
