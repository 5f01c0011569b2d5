import { EMPTY } from '../archive/contents.js';
import { Draft } from '../archive/draft.js';
import { isUnreadable } from '../store/damage.js';
import { codeOf } from '../errors.js';
import { NO_BYTES } from '../store/schema.js';
import { isLoss } from '../volume/check/repair-marks.js';
import { type Name, ROOT_INODE } from '../volume/file-system.js';
import { MAX_NAME_BYTES } from '../volume/limits.js';
import { isFile, isFolder } from '../volume/modes.js';
import type { Parts } from '../volume/parts.js';
import { joinPath, textOf } from '../volume/paths.js';
import type { TreeNode } from '../volume/api/types.js';
import { isAccountedFor, isKnownFolder, isPlainLater } from './after-repair.js';
import { digestOfAttributes, xattrsAt } from './attributes.js';
import { create, IMPORTER, keepBoth, remove, save } from './edits.js';
import { type Folder, type FullStatus, isSameFile, isUntouched, sameTime } from './folder.js';
import { isOrphan, type Pair, plainSide, type Records, storedSide, withStoreAhead } from './records.js';
import { PathList } from './report.js';
import type { Progress } from '../async/progress.js';
import { type Pause, readPlain, readStored, targetOf } from './streams.js';
import { type Found, NAME_BYTES, type Scan } from './scan.js';

/** A folder of the live tree. If it was deleted there, it is made again only for something that must go into it. */
interface Parent {
  ino: number | undefined;
  need(): number;
}

/** One name, in the plain folder and in the live tree. */
interface Spot {
  readonly folder: Folder;
  readonly parent: Parent;
  readonly name: Name;
  readonly path: Name;
}

/**
 * Brings into the store what has changed in the plain folder since its records were made. What has changed only in the
 * store is left for the write-back. A file and its record enter in one transaction, so this can be cut off anywhere.
 */
export class Importer {
  changes = 0;
  readonly conflicts = new PathList('These changed both in the plain folder and in the store. Nothing is lost:');
  readonly failures = new PathList('These could not be taken in, and are left as they are in the plain folder:');
  readonly stripped = new PathList('Access control lists and the like are not kept, or enforced in the mount, for:');
  readonly suspects = new PathList(
    'These have other bytes but the same size and time, as after damage to the plain folder. What each held is a version:',
  );
  /** The paths whose plain files have become the store's current ones. */
  readonly arrivals: Name[] = [];
  private hasSkipped = false;
  /** The store's inode for each plain one that has several names. */
  private readonly links = new Map<string, number>();
  private readonly origin;
  private readonly isRepaired: boolean;
  private done = 0;

  constructor(
    private readonly parts: Parts,
    private readonly records: Records,
    private readonly found: Scan,
    private readonly pause: Pause,
    private readonly progress?: Progress,
  ) {
    this.origin = records.origin!;
    this.isRepaired = records.predateRepair;
  }

  /** Whether the store now has every file of the plain folder. */
  get isComplete(): boolean {
    return this.failures.count === 0 && !this.hasSkipped;
  }

  async run(root: Folder): Promise<this> {
    this.noteLinks('', this.found.top);
    await this.takeFolder(root, '', this.found.top, { ino: ROOT_INODE, need: () => ROOT_INODE });
    return this;
  }

  private noteLinks(path: Name, { status, children }: Found): void {
    for (const [name, child] of children ?? []) this.noteLinks(joinPath(path, name), child);
    const pair = status.nlink > 1 && !children ? this.records.get(path)?.pair : undefined;
    if (pair?.plain.inode === status.inode) this.links.set(status.inode, pair.ino);
  }

  private liveAt({ parent, name }: Pick<Spot, 'parent' | 'name'>): TreeNode | undefined {
    const { trees } = this.parts;
    return parent.ino === undefined ? undefined : trees.child(trees.live(parent.ino), name);
  }

  /** Settles whether a write-back that was cut off had put its file in place. */
  private pairAt(path: Name, status: FullStatus): Pair | undefined {
    const { pair, coming } = this.records.get(path) ?? {};
    if (!coming) return pair;
    const current = isSameFile(coming.plain, status) ? coming : pair;
    if (current) this.records.set(path, current);
    else this.records.forget(path);
    return current;
  }

  private advance(bytes: number): void {
    this.progress?.((this.done += bytes), this.found.bytes);
  }

  /** The plain file as the store would hold it, but for its content. */
  private describe(folder: Folder, name: Name, path: Name, status: FullStatus): TreeNode {
    const { kept, foreign } = xattrsAt(folder, name);
    const isNews = foreign.some((xattr) => xattr.name.toString() !== 'security.selinux');
    if (isNews && !this.records.get(path)) this.stripped.add(path);
    const { mode, uid, gid, rdev, mtime } = status;
    return { mode, uid, gid, rdev, mtime, xattrs: kept, target: targetOf(folder, name, status), content: EMPTY };
  }

  private async takeFolder(folder: Folder, path: Name, { status, children }: Found, self: Parent): Promise<void> {
    const { trees, inodes, store } = this.parts;
    const before = this.records.get(path)?.pair;
    if (this.isRepaired && before && !self.ino && !isKnownFolder(this.parts, path) && !inodes.find(before.ino))
      self.need();
    const isTouched = !before || !isUntouched(before.plain, status);
    const wasDatedAlike = before && self.ino && sameTime(trees.live(self.ino).mtime, before.mtime);
    const isDatedByPlain = this.origin.importing || wasDatedAlike || (!before && self.ino === undefined);
    if (isTouched) {
      const node = this.describe(folder, '.', path, status);
      const isNew = !before && (self.ino === undefined || (path === '' && this.origin.importing));
      store.transact(() => {
        if (before) return this.takeAttributes(path, before, status, node, self.ino);
        const { mode, uid, gid, xattrs } = node;
        if (isNew && path === '') this.parts.metadata.alter(ROOT_INODE, { mode, uid, gid, xattrs }, IMPORTER);
        const pair = { ...plainSide(status, xattrs), ...storedSide(trees.live(self.need())), digest: NO_BYTES };
        this.records.set(path, isNew ? pair : withStoreAhead(pair));
      });
      this.advance(NAME_BYTES);
    }

    const changesBefore = this.changes;
    // Listed first, since setting something aside records a name that the survey did not see.
    const missing = [...this.records.children(path).keys()].filter((name) => !children!.has(name));
    for (const [name, child] of children!) {
      const spot = { folder, parent: self, name, path: joinPath(path, name) };
      if (child.isOpaque) this.hasSkipped = true;
      else await this.failures.guard(spot.path, () => this.take(spot, child));
      await this.pause();
    }
    for (const name of missing) {
      const inner = joinPath(path, name);
      await this.failures.guard(inner, () => this.takeDeletion(self, name, inner));
    }

    const { ino } = self;
    const isDue = isTouched || this.changes > changesBefore || this.origin.importing;
    if (!ino || !isDatedByPlain || !isDue) return;
    store.transact(() => {
      const pair = this.records.get(path)!.pair!;
      inodes.update(ino, { mtime: status.mtime });
      this.records.set(path, { ...pair, mtime: status.mtime });
    });
  }

  private async take(spot: Spot, found: Found): Promise<void> {
    const { folder, parent, name, path } = spot;
    const { status } = found;
    let pair = this.pairAt(path, status);
    if (pair && isFolder(pair.plain) !== isFolder(status)) {
      await this.takeDeletion(parent, name, path);
      pair = undefined;
    }
    if (!isFolder(status)) return this.takeOther(spot, status, pair);
    const live = this.liveAt(spot);
    if (live && !isFolder(live)) return this.isAsRecorded(path, found) ? undefined : this.setAside(spot, found);
    await folder.within(name, (inner) => {
      const self: Parent = {
        ino: live?.ino,
        need: () => {
          if (self.ino !== undefined) return self.ino;
          const dirent = { folder: parent.need(), name };
          const node = { ...status, xattrs: xattrsAt(inner, '.').kept, target: NO_BYTES, content: EMPTY };
          return (self.ino = create(this.parts, dirent, node));
        },
      };
      return this.takeFolder(inner, path, found, self);
    });
  }

  /** After a repair, the plain copy may be the only one of something that the store has lost. */
  private isVouchedFor(path: Name, pair: Pair | undefined): pair is Pair {
    if (!pair || isOrphan(pair)) return false;
    return !this.isRepaired || isFolder(pair.plain) || isAccountedFor(this.parts, path, pair);
  }

  /** Whether the store's file at a path may be an older one that a repair fell back on. */
  private mayBeReverted(path: Name, recorded: Pair | undefined): boolean {
    return this.isRepaired || isOrphan(recorded) || isLoss(this.parts, path);
  }

  /** The digest of a file in the store. If it is damaged, only its record can tell, and otherwise nothing. */
  private async digestOf(live: TreeNode, pair?: Pair): Promise<Buffer | undefined> {
    try {
      return await readStored(this.parts.archives.contents, live, this.pause);
    } catch (error) {
      if (!isUnreadable(error) && codeOf(error) !== 'BAD_DELTA') throw error;
      return pair?.content === live.content ? pair.digest : undefined;
    }
  }

  private isAsRecorded(path: Name, { status, children }: Found): boolean {
    const pair = this.records.get(path)?.pair;
    if (!this.isVouchedFor(path, pair)) return false;
    if (!children) return isUntouched(pair.plain, status);
    return [...children].every(([name, child]) => this.isAsRecorded(joinPath(path, name), child));
  }

  private async takeOther(spot: Spot, status: FullStatus, recorded: Pair | undefined): Promise<void> {
    const { folder, name, path } = spot;
    const { store, archives } = this.parts;
    const pair = this.isVouchedFor(path, recorded) ? recorded : undefined;
    if (pair && isUntouched(pair.plain, status)) return;
    const node = this.describe(folder, name, path, status);
    this.advance(NAME_BYTES);
    store.reserve.claim(NAME_BYTES);
    const mayBeSame = pair && (pair.plain.size === status.size || !isFile(status));
    if (mayBeSame && pair.digest.equals(await readPlain(folder, name, status, this.pause))) {
      const live = this.liveAt(spot);
      const ino = live?.ino === pair.ino && live.content === pair.content ? live.ino : undefined;
      return store.transact(() => this.takeAttributes(path, pair, status, node, ino));
    }

    const draft = new Draft(archives.contents);
    let isSealed = false;
    try {
      const digest = await readPlain(folder, name, status, this.pause, (offset, bytes) => {
        store.reserve.claim(bytes.length);
        draft.write(offset, bytes);
        this.advance(bytes.length);
      });
      if (isFile(status)) draft.resize(status.size);
      // No write leaves the ctime as it was, so these bytes have rotted and must not pass for the file that was lost.
      if (recorded && isUntouched(recorded.plain, status) && !digest.equals(recorded.digest))
        return await this.setAside(spot, { status }, 'the plain one is damaged, and is now');
      const live = this.liveAt(spot);
      const liveDigest = live && (await this.digestOf(live, pair));
      const side = { ...plainSide(status, node.xattrs), digest };
      if (live && liveDigest?.equals(digest)) {
        if (status.nlink > 1) this.links.set(status.inode, live.ino!);
        const agreed = { ...side, ...storedSide(live) };
        const isAlike = agreed.attributes.equals(agreed.plainAttributes) && sameTime(live.mtime, status.mtime);
        return this.records.set(path, isAlike ? agreed : withStoreAhead(agreed));
      }
      const isRegular = live !== undefined && isFile(live) && isFile(status);
      const undoesLoss =
        isRegular && !pair && this.mayBeReverted(path, recorded) && isPlainLater(live, status, recorded);
      const isContested = live !== undefined && !undoesLoss && !(pair && liveDigest?.equals(pair.digest));
      const isSuspect = isRegular && !isContested && mayBeSame && sameTime(pair.plain.mtime, status.mtime);
      if (isContested && !isRegular) return await this.setAside(spot, { status });
      const twin = isContested ? undefined : await this.twinOf(status, digest);
      if (!live) spot.parent.need();
      // The plain file need not be an edit of the store's, which may be ignored and so have no version.
      else if ((this.origin.neglected || undoesLoss || isSuspect) && !isContested && isFile(live))
        this.parts.saves.preserveAll(live.ino!, IMPORTER);
      store.transact(() => {
        const content = twin?.content ?? draft.seal();
        archives.contents.pin(content);
        const taken = { ...node, content };
        if (isContested) keepBoth(this.parts, live, taken);
        const after = isContested
          ? { ...taken, ino: live.ino }
          : this.parts.trees.live(this.put(spot, taken, live, twin, pair?.plain.inode === status.inode));
        archives.contents.unpin(content);
        this.records.set(path, { ...side, ...storedSide(after) });
        if (status.nlink > 1 && !isContested) this.links.set(status.inode, after.ino!);
      });
      isSealed = !twin;
      this.changes++;
      if (!isContested) this.arrivals.push(path);
      if (isSuspect) this.suspects.add(path);
      if (isContested) this.conflicts.add(path, "the store's stays current, and the other is the version before it");
      else if (recorded && !live) this.conflicts.add(path, 'it was gone from the store, and is back');
    } finally {
      draft.close(isSealed);
    }
  }

  /** The file in the store that another name of this plain file leads to, if it has the same bytes. */
  private async twinOf(status: FullStatus, digest: Buffer): Promise<TreeNode | undefined> {
    const { inodes, trees } = this.parts;
    const ino = status.nlink > 1 ? this.links.get(status.inode) : undefined;
    const twin = ino && inodes.find(ino)?.nlink ? trees.live(ino) : undefined;
    return twin && (await this.digestOf(twin))?.equals(digest) ? twin : undefined;
  }

  /** Returns the inode that has the name afterwards. Other names of the file change too if they did in the folder. */
  private put(
    { parent, name }: Spot,
    node: TreeNode,
    live: TreeNode | undefined,
    twin: TreeNode | undefined,
    wasEditedInPlace: boolean,
  ): number {
    const { parts } = this;
    const dirent = { folder: parent.need(), name };
    const isSave = live && !twin && isFile(live) && isFile(node);
    if (isSave && (wasEditedInPlace || parts.inodes.get(live.ino!).nlink === 1)) {
      save(parts, live.ino!, node);
      return live.ino!;
    }
    if (live) remove(parts, dirent, live);
    if (twin) parts.namespace.link(twin.ino!, dirent, IMPORTER);
    return twin?.ino ?? create(parts, dirent, node);
  }

  /** For a plain file that holds what it did. Its attributes count only if those of `ino` have not changed too. */
  private takeAttributes(path: Name, pair: Pair, status: FullStatus, node: TreeNode, ino: number | undefined): void {
    const { trees, metadata } = this.parts;
    const side = plainSide(status, node.xattrs);
    const live = ino ? trees.live(ino) : undefined;
    let updated = { ...pair, ...side };
    if (live && digestOfAttributes(live, live.xattrs).equals(pair.attributes)) {
      if (!side.plainAttributes.equals(pair.plainAttributes)) {
        const { mode, uid, gid, xattrs } = node;
        metadata.alter(ino!, { mode, uid, gid, xattrs }, IMPORTER);
        updated = { ...updated, attributes: side.plainAttributes };
        this.changes++;
      }
      if (!isFolder(live) && !sameTime(status.mtime, pair.plain.mtime) && sameTime(live.mtime, pair.mtime)) {
        metadata.alter(ino!, { mtime: status.mtime }, IMPORTER);
        updated = { ...updated, mtime: status.mtime };
      }
    }
    this.records.set(path, updated);
  }

  /** Deletes from the live tree what is gone from the plain folder, unless it has changed since. */
  private async takeDeletion(parent: Parent, name: Name, path: Name): Promise<void> {
    const { store, inodes } = this.parts;
    const pair = this.records.get(path)?.pair;
    const live = this.liveAt({ parent, name });
    if (!pair || !live || this.origin.neglected) return this.records.forget(path);
    let isDoomed: boolean;
    if (isFolder(live)) {
      const self = { ino: live.ino, need: () => live.ino! };
      for (const inner of this.records.children(path).keys())
        await this.takeDeletion(self, inner, joinPath(path, inner));
      isDoomed = live.ino === pair.ino && inodes.entries(pair.ino).isEmpty;
    } else {
      isDoomed =
        (live.ino === pair.ino && live.content === pair.content) ||
        (await this.digestOf(live))?.equals(pair.digest) === true;
      if (!isDoomed) this.conflicts.add(path, 'it was gone from the plain folder, but the store has a newer save');
    }
    store.transact(() => {
      if (isDoomed) remove(this.parts, { folder: parent.need(), name }, live);
      this.records.forget(path);
    });
    if (isDoomed) this.changes++;
    await this.pause();
  }

  /** Two things that cannot be versions of each other want one name, so the plain one gets another. */
  private async setAside(spot: Spot, found: Found, note = 'the plain one is now'): Promise<void> {
    const { folder, parent, name, path } = spot;
    const nameOf = (n: number): Name => `${name.slice(0, MAX_NAME_BYTES - 20)}.conflict-${n}`;
    const pathOf = (n: number): Name => path.slice(0, -name.length) + nameOf(n);
    let n = 1;
    while (folder.status(nameOf(n)) || this.liveAt({ parent, name: nameOf(n) }) || this.records.get(pathOf(n))) n++;
    folder.move(name, folder, nameOf(n));
    this.records.forget(path);
    this.conflicts.add(path, `${note} ${textOf(nameOf(n))}`);
    const status = folder.status(nameOf(n)) ?? found.status;
    await this.take({ ...spot, name: nameOf(n), path: pathOf(n) }, { ...found, status });
  }
}
