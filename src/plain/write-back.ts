import fs from 'node:fs';
import { YoreError } from '../errors.js';
import { NO_BYTES } from '../store/schema.js';
import { type Name, ROOT_INODE } from '../volume/file-system.js';
import { bytesOf } from '../volume/paths.js';
import { isFolder, PERMISSIONS } from '../volume/modes.js';
import type { Parts } from '../volume/parts.js';
import { isBelow, joinPath } from '../volume/paths.js';
import type { TreeNode } from '../volume/api/types.js';
import { applyAttributes, xattrsAt } from './attributes.js';
import { type Folder, isUntouched, looksAlike, sameTime, splitPath } from './folder.js';
import { ReadBack } from './read-back.js';
import { type Pair, plainSide, type Records, storedSide, withStoreAhead } from './records.js';
import type { Progress } from '../async/progress.js';
import { changedMeanwhile, type Pause, readPlain } from './streams.js';
import { type Staged, Writer } from './writer.js';

const OWNER_ALL = 0o700;

function pairOf(folder: Folder, name: Name, node: TreeNode, digest: Buffer): Pair {
  const status = name === '.' ? folder.own() : folder.status(name);
  if (!status) throw changedMeanwhile();
  return { ...plainSide(status, xattrsAt(folder, name).kept), ...storedSide(node), digest };
}

function hasAttributesOf(pair: Pair, node: TreeNode): boolean {
  return pair.attributes.equals(storedSide(node).attributes) && sameTime(pair.mtime, node.mtime);
}

/** Moves the records of a plain folder whose renaming was announced, if that took place. */
export async function finishMove(root: Folder, { store }: Parts, records: Records): Promise<void> {
  const move = records.origin?.move;
  if (!move) return;
  const [from, to] = [move.from.toString('latin1'), move.to.toString('latin1')];
  const [above, name] = splitPath(to);
  const arrived = await root.within(above, (folder) => folder.status(name)).catch(() => undefined);
  store.transact(() => {
    if (arrived?.inode === move.inode) records.move(from, to);
    records.amend({ move: undefined });
  });
}

/**
 * Brings the plain folder up to the live tree. A plain file is replaced or deleted only while it is exactly what its
 * record says, so its own changes must have been taken in, and synced, first. The store must also prove that it can
 * read that content back.
 */
export class WriteBack {
  changes = 0;
  readonly writer: Writer;
  readonly readBack: ReadBack;
  /** Where each folder of the store lies in the plain folder. */
  private readonly folders = new Map<number, Name>();
  /** The plain folders that are open to change, and must get their modes and times again. */
  private readonly opened = new Set<Name>();
  /** For each file with several names, one that is up to date. */
  private readonly firstNames = new Map<number, Pick<Staged, 'path' | 'digest'>>();
  private readonly wanted: [Name, TreeNode][] = [];
  /** The records of paths that have been given attributes, which are not on the disk yet. */
  private readonly retouched = new Map<Name, Pair>();
  private done = 0;
  private total = 0;

  constructor(
    private readonly root: Folder,
    private readonly parts: Parts,
    private readonly records: Records,
    private readonly pause: Pause,
    progress?: Progress,
  ) {
    this.readBack = new ReadBack(parts, records, pause);
    this.writer = new Writer(root, parts.archives.contents, records.origin!.temporaryPrefix, pause, {
      announce: (batch) => this.announce(batch),
      place: (folder, name, staged) => this.place(folder, name, staged),
      advance: (bytes) => progress?.((this.done += bytes), this.total),
    });
  }

  async run(): Promise<this> {
    const top = this.parts.trees.live(ROOT_INODE);
    for (const [path, { pair }] of this.records.below(''))
      if (pair && isFolder(pair.plain)) this.folders.set(pair.ino, path);
    // Folders move before anything is deleted, and deleting makes room before anything is written.
    await this.arrange('', top);
    await this.compare('', top);
    await this.writer.flush();
    await this.readBackReplaced();
    await this.writeWanted();
    await this.finish('', top);
    await this.guard('', () => this.recordRetouched());
    return this;
  }

  /** Were the records to go first, the old modes that a power cut brings back would pass for changes. */
  private async recordRetouched(): Promise<void> {
    if (this.retouched.size > 0) this.root.syncFileSystem();
    for (const [path, pair] of this.retouched) {
      this.records.set(path, pair);
      await this.pause();
    }
  }

  private guard(path: Name, work: () => unknown): Promise<boolean> {
    return this.writer.failures.guard(path, work);
  }

  /** Runs `work` in the folder that holds `path`, which its owner can change for the while. */
  private async beside<T>(path: Name, work: (folder: Folder, name: Name) => T | Promise<T>): Promise<T> {
    const [above, name] = splitPath(path);
    await this.open(above);
    return this.root.within(above, (folder) => work(folder, name));
  }

  private async open(path: Name): Promise<void> {
    if (this.opened.has(path)) return;
    const pair = this.records.get(path)?.pair;
    if (!pair || !isFolder(pair.plain)) throw new YoreError('ENOTDIR');
    await this.root.within(path, async (folder) => {
      const { mode, uid } = folder.own();
      if ((mode & OWNER_ALL) === OWNER_ALL || uid !== process.geteuid?.()) return;
      this.records.set(path, withStoreAhead(pair));
      await this.parts.store.sync();
      folder.chmod('.', (mode & PERMISSIONS) | OWNER_ALL);
    });
    this.opened.add(path);
  }

  /** Gives each folder whose name is free its place, by renaming where the plain folder has it under another. */
  private async arrange(path: Name, live: TreeNode): Promise<void> {
    for (const [name, node] of this.parts.trees.children(live)) {
      if (!isFolder(node)) continue;
      const inner = joinPath(path, name);
      const from = this.folders.get(node.ino!);
      if (!this.records.get(inner)) {
        const isMovable = from !== undefined && !isBelow(inner, from);
        // What fails here is tried again by copying, and reported then.
        await (isMovable ? this.moveFolder(from, inner) : this.makeFolder(inner, node)).catch(() => undefined);
      }
      const pair = this.records.get(inner)?.pair;
      if (pair && isFolder(pair.plain)) await this.arrange(inner, node);
      await this.pause();
    }
  }

  private async moveFolder(from: Name, to: Name): Promise<void> {
    const { records, parts, root } = this;
    const { inode } = records.get(from)!.pair!.plain;
    // The writer knows the folders that it has yet to sync by their paths.
    await this.writer.flush();
    await this.open(from);
    await this.beside(from, (source, name) =>
      this.beside(to, async (goal, newName) => {
        records.amend({ move: { from: bytesOf(from), to: bytesOf(to), inode } });
        try {
          await parts.store.sync();
          source.move(name, goal, newName);
          await Promise.all([source.sync(), goal.sync()]);
        } finally {
          await finishMove(root, parts, records);
        }
      }),
    );
    const moved = (path: Name): Name => (isBelow(path, from) ? to + path.slice(from.length) : path);
    for (const [ino, path] of this.folders) this.folders.set(ino, moved(path));
    for (const path of [...this.opened]) if (this.opened.delete(path)) this.opened.add(moved(path));
    this.changes++;
  }

  private async makeFolder(path: Name, node: TreeNode): Promise<void> {
    await this.beside(path, (folder, name) => {
      fs.mkdirSync(folder.at(name), OWNER_ALL);
      // With no inode, its absence after a power cut cannot pass for a deletion.
      this.records.set(path, withStoreAhead({ ...pairOf(folder, name, node, NO_BYTES), ino: 0 }));
    });
    this.writer.touch(splitPath(path)[0]);
    this.changes++;
  }

  /** Deletes what the live tree no longer has, and lists what must be written. */
  private async compare(path: Name, live: TreeNode): Promise<void> {
    const { trees, inodes } = this.parts;
    for (const [name, { pair }] of this.records.children(path)) {
      const node = trees.child(live, name);
      if (!pair || (node && isFolder(node) === isFolder(pair.plain))) continue;
      await this.remove(joinPath(path, name), pair);
      if (node) await this.writer.flush();
    }
    for (const [name, node] of trees.children(live)) {
      const inner = joinPath(path, name);
      const pair = this.records.get(inner)?.pair;
      await this.pause();
      if (pair && isFolder(pair.plain) !== isFolder(node)) continue;
      if (isFolder(node)) {
        if (pair || (await this.guard(inner, () => this.makeFolder(inner, node)))) await this.compare(inner, node);
      } else if (pair && pair.ino === node.ino && pair.content === node.content) {
        if (!hasAttributesOf(pair, node)) await this.guard(inner, () => this.retouch(inner, node, pair));
        if (inodes.get(pair.ino).nlink > 1) this.firstNames.set(pair.ino, { path: inner, digest: pair.digest });
      } else {
        const { size, holes } = inodes.get(node.ino!);
        this.wanted.push([inner, node]);
        this.total += size - holes;
      }
    }
  }

  /** Returns whether the name exists. Throws if it is anything but what `pair` says. */
  private async verify(folder: Folder, name: Name, pair: Pair | undefined): Promise<boolean> {
    const status = folder.status(name);
    if (!status || (pair && isUntouched(pair.plain, status))) return status !== undefined;
    if (!pair) throw new YoreError('EEXIST', 'something that the store does not hold is in its place');
    // Replacing one name of a file changes the ctime that its other names show.
    const isSameFile = pair.plain.inode === status.inode;
    const isSame = isSameFile && pair.digest.equals(await readPlain(folder, name, status, this.pause));
    // Reading takes time, in which only the ctime may show a write.
    const after = folder.status(name);
    if (isSame && after && isUntouched(status, after)) return true;
    throw changedMeanwhile();
  }

  /** Like `verify`, for a file that is about to be deleted or replaced. */
  private async release(folder: Folder, name: Name, path: Name, pair: Pair | undefined): Promise<boolean> {
    if (pair) await this.readBack.ensure(folder, name, path, pair);
    return this.verify(folder, name, pair);
  }

  private async remove(path: Name, pair: Pair): Promise<boolean> {
    const { records, writer } = this;
    const isTree = isFolder(pair.plain);
    let isEmptied = true;
    for (const [name, inner] of records.children(path))
      if (inner.pair && !(await this.remove(joinPath(path, name), inner.pair))) isEmptied = false;
    await this.pause();
    if (!isEmptied) return false;
    return this.guard(path, () =>
      this.beside(path, async (folder, name) => {
        if (isTree) fs.rmdirSync(folder.at(name));
        else if (await this.release(folder, name, path, pair)) fs.unlinkSync(folder.at(name));
        writer.forgo(path);
        // Were the record to go first, a power cut could bring the file back as a new one.
        writer.touch(splitPath(path)[0], () => records.forget(path));
        this.changes++;
      }),
    );
  }

  private async retouch(path: Name, node: TreeNode, pair: Pair): Promise<void> {
    const [above, name] = splitPath(path);
    await this.root.within(above, async (folder) => {
      if (!(await this.verify(folder, name, pair))) throw changedMeanwhile();
      if (!applyAttributes(folder, name, node)) this.writer.incomplete.add(path);
      this.retouched.set(path, pairOf(folder, name, node, pair.digest));
    });
    this.changes++;
  }

  /** Comes before any writing, since a new save often copies from the content that it replaces, which this may repair. */
  private async readBackReplaced(): Promise<void> {
    for (const [path] of this.wanted) {
      const pair = this.records.get(path)?.pair;
      const [above, name] = splitPath(path);
      // What fails here fails again when the file is placed, and is reported then.
      if (pair)
        await this.root
          .within(above, (folder) => this.readBack.ensure(folder, name, path, pair))
          .catch(() => undefined);
    }
  }

  private async writeWanted(): Promise<void> {
    const { writer, firstNames } = this;
    const write = (path: Name, node: TreeNode): Promise<boolean> =>
      this.guard(path, () =>
        this.beside(path, (folder, name) => {
          const first = firstNames.get(node.ino!);
          if (first) return writer.link(folder, path, node, first);
          return writer.add(folder, path, node, folder.status(name) && xattrsAt(folder, name).foreign);
        }),
      );
    const begun = new Set<number>();
    const furtherNames: [Name, TreeNode][] = [];
    for (const [path, node] of this.wanted) {
      if (begun.has(node.ino!)) furtherNames.push([path, node]);
      else await write(path, node);
      begun.add(node.ino!);
    }
    await writer.flush();
    for (const [path, node] of furtherNames) await write(path, node);
    await writer.flush();
  }

  private async announce(batch: readonly Staged[]): Promise<void> {
    for (const { path, node, temporary, digest } of batch) {
      const pair = await this.root.within(splitPath(path)[0], (folder) => pairOf(folder, temporary, node, digest));
      this.records.expect(path, pair);
    }
    await this.parts.store.sync();
  }

  private async place(folder: Folder, name: Name, { path, node, temporary, digest }: Staged): Promise<void> {
    const { pair, coming } = this.records.get(path)!;
    if (await this.release(folder, name, path, pair)) {
      fs.renameSync(folder.at(temporary), folder.at(name));
      // A rename between two names of one file leaves both.
      if (folder.status(temporary)) fs.unlinkSync(folder.at(temporary));
    } else folder.move(temporary, folder, name);
    const status = folder.status(name);
    const placed = status && looksAlike(coming!.plain, status) ? { ...coming!, plain: status } : coming!;
    this.writer.touch(splitPath(path)[0], () => this.records.set(path, placed));
    if (this.parts.inodes.get(node.ino!).nlink > 1) this.firstNames.set(node.ino!, { path, digest });
    this.changes++;
  }

  /** Innermost first, since a folder's mode may shut its owner out. */
  private async finish(path: Name, live: TreeNode): Promise<void> {
    const pair = this.records.get(path)?.pair;
    if (!pair || !isFolder(pair.plain)) return;
    for (const [name, node] of this.parts.trees.children(live))
      if (isFolder(node)) await this.finish(joinPath(path, name), node);
    if (!this.opened.has(path) && pair.ino === live.ino && hasAttributesOf(pair, live)) return;
    await this.guard(path, () =>
      this.root.within(path, (folder) => {
        if (!applyAttributes(folder, '.', live)) this.writer.incomplete.add(path);
        this.retouched.set(path, pairOf(folder, '.', live, NO_BYTES));
      }),
    );
    await this.pause();
  }
}
