import { sameBytes } from '../../archive/extents.js';
import { YoreError } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import { now } from '../../os/clock.js';
import { type Invalidation, type Name, ROOT_INODE } from '../file-system.js';
import { sameXattrs } from '../xattrs.js';
import type { DirEntry } from '../records/inodes.js';
import { makeLike } from './making.js';
import { isFile, isFolder, type Ownership, S_IFMT, sameOwnership } from '../modes.js';
import type { Parts } from '../parts.js';
import { joinPath, namesIn, textOf } from '../paths.js';
import type { TreeNode } from '../history/tree-reader.js';

const RESTORER = 'yore restore';
/** About what one step costs the store. */
const STEP_BYTES = 512;

export interface RestoreStep {
  /** `skip` is a file whose version of that moment is no longer kept, or a name that cannot be given back. */
  readonly action: 'create' | 'update' | 'attributes' | 'delete' | 'skip';
  readonly path: Name;
  readonly kind: 'file' | 'folder' | 'other';
  /** Set if retention may have dropped the version of that moment, so that an earlier one stands in. */
  readonly approximate?: true;
}

/** A folder that exists, or that an earlier step of the plan will make. */
interface Parent {
  ino: number;
}

/**
 * Brings a part of the live tree to what it was, by ordinary changes that history records like any others. It is
 * planned in full first, and then applied in one transaction. No content is copied.
 */
export class Restoration {
  readonly steps: RestoreStep[] = [];
  /** The contents that must be turned into bytes before this can be planned again, and applied. */
  readonly unmaterialized = new Set<number>();
  private readonly work: (() => void)[] = [];
  private readonly invalidations: Invalidation[] = [];
  private readonly unlinked: number[] = [];
  private readonly rewritten = new Set<number>();
  /** The files that will lose their content or their name. */
  private readonly touched = new Set<number>();
  /** For each hard-linked file that has been planned for, whether all its names go back together. */
  private readonly together = new Map<number, boolean>();

  /** `moment` is that of the tree being restored, if it is one. */
  constructor(
    private readonly parts: Parts,
    private readonly moment?: number,
  ) {}

  /** Plans to make `path` what `wanted` is, and to make the folders above it that are missing. */
  plan(path: Name, wanted: TreeNode): this {
    const { trees } = this.parts;
    const names = namesIn(path);
    const name = names.pop();
    if (name === undefined) return this.planInside({ ino: ROOT_INODE }, '', trees.live(ROOT_INODE), wanted);
    let [parent, live, above]: [Parent, TreeNode | undefined, Name] = [{ ino: ROOT_INODE }, trees.live(ROOT_INODE), ''];
    for (const folder of names) {
      above = joinPath(above, folder);
      live &&= trees.child(live, folder);
      if (live && !isFolder(live))
        throw new YoreError('ENOTDIR', `${textOf(above)} is not a folder now. Move it away, or restore it too.`);
      parent = live?.ino ? { ino: live.ino } : this.create(parent, folder, above, this.lastFolderAt(above));
    }
    this.reconcile(parent, name, joinPath(above, name), live && trees.child(live, name), wanted);
    return this;
  }

  /** Gives whatever the plan will overwrite a version, so that it can be undone. Call it before `apply`. */
  secure(): void {
    for (const ino of this.touched) this.parts.saves.keep(ino, RESTORER);
  }

  /** Returns what the kernel must forget. */
  apply(): Invalidation[] {
    const { store, saves, lookupCounts, recorder } = this.parts;
    if (this.work.length === 0) return [];
    store.reserve.claim(this.work.length * STEP_BYTES);
    try {
      store.transact(() => this.work.forEach((step) => step()));
    } finally {
      recorder.rulesChanged();
    }
    for (const ino of this.rewritten) saves.undo(ino);
    const known = this.invalidations.filter(({ ino }) => ino === ROOT_INODE || lookupCounts.has(ino));
    for (const ino of new Set(this.unlinked)) lookupCounts.collect(ino);
    return known;
  }

  private lastFolderAt(path: Name): TreeNode {
    const { trees, nameLookup, clock } = this.parts;
    const then = this.moment === undefined ? undefined : trees.find(path, this.moment);
    const nameLog = nameLookup.inside(namesIn(path));
    if (then?.past) return then;
    if (nameLog) return trees.nameLogAt(nameLog.node, clock.state().now);
    throw new YoreError('ENOENT', `${textOf(path)} has no history`);
  }

  private reconcile(
    parent: Parent,
    name: Name,
    path: Name,
    live: TreeNode | undefined,
    wanted: TreeNode | undefined,
  ): void {
    if (wanted?.dropped === 'surely') return this.note('skip', path, wanted);
    if (live && wanted && this.canBecome(live, wanted)) {
      this.update(live, wanted, path);
      if (isFolder(live)) this.planInside({ ino: live.ino! }, path, live, wanted);
    } else if (live && !this.remove({ folder: parent.ino, name }, path, live, wanted !== undefined)) {
      if (wanted) this.note('skip', path, wanted);
    } else if (wanted) this.planInside(this.create(parent, name, path, wanted), path, undefined, wanted);
  }

  private planInside(folder: Parent, path: Name, live: TreeNode | undefined, wanted: TreeNode): this {
    const { trees } = this.parts;
    const present = new Map(live ? trees.children(live) : []);
    for (const [name, node] of trees.children(wanted)) {
      this.reconcile(folder, name, joinPath(path, name), present.get(name), node);
      present.delete(name);
    }
    for (const [name, node] of present) this.reconcile(folder, name, joinPath(path, name), node, undefined);
    return this;
  }

  /** A file is changed in place, so that programs that have it open see that, unless its other names should not change. */
  private canBecome(live: TreeNode, wanted: TreeNode): boolean {
    const { inodes, nameLogs, trees } = this.parts;
    if (
      (live.mode & S_IFMT) !== (wanted.mode & S_IFMT) ||
      live.rdev !== wanted.rdev ||
      !live.target.equals(wanted.target)
    )
      return false;
    if (isFolder(live) || inodes.get(live.ino!).nlink === 1 || this.moment === undefined) return true;
    if (sameOwnership(live, wanted) && this.isSame(live.content, wanted.content)) return true;
    const goesBackTo = ({ folder, name }: DirEntry): boolean => {
      const then = trees.child(trees.nameLogAt(nameLogs.of(folder), this.moment!), name);
      return then !== undefined && sameOwnership(then, wanted) && this.isSame(then.content, wanted.content);
    };
    if (!this.together.has(live.ino!)) this.together.set(live.ino!, inodes.direntsOf(live.ino!).every(goesBackTo));
    return this.together.get(live.ino!)!;
  }

  private isSame(a: number, b: number): boolean {
    const { contents } = this.parts.archives;
    return a === b || (!contents.isByOperation(b) && (unlessDamaged(() => sameBytes(contents, a, b)) ?? false));
  }

  private update(live: TreeNode, wanted: TreeNode, path: Name): void {
    const { saves, metadata } = this.parts;
    const ino = live.ino!;
    // A folder that is only traced has no attributes of its own to go back to.
    const keepsAttributes = !wanted.origin || (sameOwnership(live, wanted) && sameXattrs(live.xattrs, wanted.xattrs));
    const keepsContent = this.isSame(live.content, wanted.content) && !saves.editOf(ino);
    // The stand-in is what the file holds already, so the version that was asked for has not come back.
    if (keepsAttributes && keepsContent) return wanted.dropped ? this.note('skip', path, wanted) : undefined;
    this.note(keepsContent ? 'attributes' : 'update', path, wanted);
    const { mode, uid, gid, xattrs, content, mtime } = wanted;
    if (this.rewritten.has(ino)) return;
    if (!keepsContent) {
      this.touched.add(ino);
      this.rewritten.add(ino);
    }
    this.invalidations.push({ ino });
    this.work.push(() => {
      if (keepsContent) return metadata.alter(ino, { mode, uid, gid, xattrs }, RESTORER);
      saves.replace(ino, content, { mode, uid, gid, xattrs, mtime, ctime: now() }, RESTORER);
    });
  }

  private create(parent: Parent, name: Name, path: Name, wanted: TreeNode): Parent {
    const made = { ino: 0 };
    this.note('create', path, wanted);
    this.work.push(() => {
      made.ino = makeLike(this.parts, { folder: parent.ino, name }, wanted, RESTORER);
      this.invalidations.push({ ino: parent.ino, name });
    });
    return made;
  }

  /**
   * Returns whether the name will be gone. What has no history was never in any moment, so it stays, and the folders
   * above it with it. A file that is `inTheWay` gets a version and goes all the same.
   */
  private remove(dirent: DirEntry, path: Name, live: TreeNode, inTheWay: boolean): boolean {
    const { trees, namespace } = this.parts;
    const ino = live.ino!;
    if (!this.isRemovable(dirent, live, inTheWay)) return false;
    const children = [...trees.children(live)].map(([name, node]) =>
      this.remove({ folder: ino, name }, joinPath(path, name), node, false),
    );
    if (children.includes(false)) return false;
    if (isFile(live)) this.touched.add(ino);
    this.note('delete', path, live);
    this.invalidations.push({ ino: dirent.folder, name: dirent.name }, { ino });
    this.work.push(() => {
      this.unlinked.push(namespace.remove(dirent, isFolder(live) ? 'folder' : 'other', RESTORER));
    });
    return true;
  }

  /** A folder in the way goes with all that it holds, or not at all. */
  private isRemovable(dirent: DirEntry, live: TreeNode, inTheWay: boolean): boolean {
    const { trees, inodes, recorder } = this.parts;
    if (inTheWay && isFile(live)) return true;
    if (!recorder.isRecorded(dirent, inodes.get(live.ino!))) return false;
    const holdsOnlyRecorded = (folder: TreeNode): boolean =>
      [...trees.children(folder)].every(
        ([name, node]) => this.isRemovable({ folder: folder.ino!, name }, node, false) && holdsOnlyRecorded(node),
      );
    return !inTheWay || holdsOnlyRecorded(live);
  }

  private note(
    action: RestoreStep['action'],
    path: Name,
    node: Ownership & Pick<TreeNode, 'dropped' | 'content'>,
  ): void {
    if (action !== 'skip' && this.parts.archives.contents.isByOperation(node.content))
      this.unmaterialized.add(node.content);
    const kind = isFile(node) ? 'file' : isFolder(node) ? 'folder' : 'other';
    this.steps.push({ action, path, kind, ...(node.dropped === 'perhaps' && { approximate: true }) });
  }
}
