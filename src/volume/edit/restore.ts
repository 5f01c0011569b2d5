import { YoreError } from '../../errors.js';
import { type Name, ROOT_INODE } from '../file-system.js';
import type { TreeNode } from '../history/tree-reader.js';
import { isFile, isFolder, type Ownership } from '../modes.js';
import type { Parts } from '../parts.js';
import { joinPath, namesIn, textOf } from '../paths.js';
import type { DirEntry } from '../records/inodes.js';
import { type NodePair, walk } from '../walk.js';
import type { TreeEdit, TreeEditor } from './tree-editor.js';

const RESTORER = 'yore restore';

export interface RestoreStep {
  /** `skip` is a file whose version of that moment is no longer kept, or a name that cannot be given back. */
  readonly action: 'create' | 'update' | 'attributes' | 'delete' | 'skip';
  readonly path: Name;
  readonly kind: 'file' | 'folder' | 'other';
  /** Set if retention may have dropped the version of that moment, so that an earlier one stands in. */
  readonly approximate?: true;
}

/** A folder that exists, or that an earlier step of the plan will make. */
interface Folder {
  ino: number;
}

/** What a name holds now, and what it should hold. */
type Pair = NodePair<TreeNode, TreeNode>;

/**
 * Brings a part of the live tree to what it was, by ordinary changes that history records like any others. It is
 * planned in full first, and then applied in one transaction. No content is copied.
 */
export class Restoration {
  readonly steps: RestoreStep[] = [];
  /** The contents that must be turned into bytes before this can be planned again and applied, each with a path. */
  readonly unmaterialized = new Map<number, Name>();
  private readonly changes: ((tree: TreeEdit) => void)[] = [];
  private readonly rewritten = new Set<number>();
  /** The files that will lose their content or their name. */
  private readonly touched = new Set<number>();
  /** For each hard-linked file that has been planned for, whether all its names go back together. */
  private readonly together = new Map<number, boolean>();

  /** `moment` is that of the tree being restored. It is absent when one version of a file is restored. */
  constructor(
    private readonly parts: Parts,
    private readonly editor: TreeEditor,
    private readonly moment?: number,
  ) {}

  /** Plans to make `path` what `wanted` is, and to make the folders above it that are missing. */
  plan(path: Name, wanted: TreeNode): this {
    const { trees } = this.parts;
    const names = namesIn(path);
    let [parent, live, above]: [Folder, TreeNode | undefined, Name] = [{ ino: ROOT_INODE }, trees.live(ROOT_INODE), ''];
    for (const folder of names.slice(0, -1)) {
      above = joinPath(above, folder);
      live &&= trees.child(live, folder);
      if (live && !isFolder(live))
        throw new YoreError('ENOTDIR', `${textOf(above)} is not a folder now. Move it away, or restore it too.`);
      parent = live?.ino ? { ino: live.ino } : this.create(parent, folder, above, this.lastFolderAt(above));
    }
    const name = names.at(-1);
    this.planTree(parent, names.join('/'), [name === undefined ? live : live && trees.child(live, name), wanted]);
    return this;
  }

  /** Whatever the plan overwrites gets a version first. Returns the moment that a restore to undo this one needs. */
  apply(): number {
    const { clock } = this.parts;
    return this.editor.edit({ program: RESTORER, changes: this.changes.length, preserve: this.touched }, (tree) => {
      const before = clock.next();
      clock.immediately(() => this.changes.forEach((change) => change(tree)));
      return before;
    });
  }

  private planTree(parent: Folder, path: Name, top: Pair): void {
    const visits = walk<Pair, { folder: Folder; live?: TreeNode }>(top, {
      path,
      state: { folder: parent },
      children: ({ node: [, wanted], state }) => this.pairsIn(state.live, wanted!),
    });
    for (const visit of visits) {
      const [live, wanted] = visit.node;
      const name = visit.path.slice(visit.path.lastIndexOf('/') + 1);
      // The root keeps its own attributes.
      const folder = visit.path === '' ? parent : this.reconcile(visit.state.folder, name, visit.path, visit.node);
      if (!folder || !isFolder(wanted!)) visit.skip();
      else visit.state = { folder, live: folder.ino === live?.ino ? live : undefined };
    }
  }

  /** The names that are wanted come first, and then those that are only to be deleted. */
  private *pairsIn(live: TreeNode | undefined, wanted: TreeNode): Generator<[Name, Pair]> {
    const { trees } = this.parts;
    const present = new Map(live ? trees.children(live) : []);
    for (const [name, node] of trees.children(wanted)) {
      yield [name, [present.get(name), node]];
      present.delete(name);
    }
    for (const [name, node] of present) yield [name, [node, undefined]];
  }

  private lastFolderAt(path: Name): TreeNode {
    const { trees, nameLookup, clock } = this.parts;
    const then = this.moment === undefined ? undefined : trees.find(path, this.moment);
    const nameLog = nameLookup.inside(namesIn(path));
    if (then?.past) return then;
    if (nameLog) return trees.nameLogAt(nameLog.node, clock.state().now);
    throw new YoreError('ENOENT', `${textOf(path)} has no history`);
  }

  /** Plans one name, without what is inside `wanted`. Returns the inode that will hold `wanted`, if one will. */
  private reconcile(parent: Folder, name: Name, path: Name, [live, wanted]: Pair): Folder | undefined {
    if (wanted?.dropped === 'surely') return void this.note('skip', path, wanted);
    if (live && wanted && this.update(live, wanted, path)) return { ino: live.ino! };
    const isFree = !live || this.remove({ folder: parent.ino, name }, path, live, wanted !== undefined);
    if (!wanted) return undefined;
    return isFree ? this.create(parent, name, path, wanted) : void this.note('skip', path, wanted);
  }

  /** Plans to change an inode in place. Returns false if the name needs a new inode. */
  private update(live: TreeNode, wanted: TreeNode, path: Name): boolean {
    const ino = live.ino!;
    // A folder that is only traced has no attributes of its own to go back to.
    const { mode, uid, gid, xattrs } = wanted.origin ? wanted : live;
    const difference = this.editor.difference(live, { ...wanted, mode, uid, gid, xattrs, mtime: undefined });
    if (difference === 'kind' || isFolder(live) !== isFolder(wanted) || !this.mayChangeAllNames(live, wanted))
      return false;
    if (difference === 'none') {
      // An earlier version stands in for a dropped one, and the file holds that already, so nothing has come back.
      if (wanted.dropped) this.note('skip', path, wanted);
      return true;
    }
    this.note(difference === 'content' ? 'update' : 'attributes', path, wanted);
    if (this.rewritten.has(ino)) return true;
    if (difference === 'attributes') this.changes.push((tree) => tree.setAttributes(ino, { mode, uid, gid, xattrs }));
    else {
      this.touched.add(ino);
      this.rewritten.add(ino);
      this.changes.push((tree) => tree.write(ino, wanted));
    }
    return true;
  }

  /** A file with hard links is changed in place only if each of its names held the wanted file at that moment. */
  private mayChangeAllNames(live: TreeNode, wanted: TreeNode): boolean {
    const { inodes, nameLogs, trees } = this.parts;
    const ino = live.ino!;
    if (isFolder(live) || inodes.get(ino).nlink === 1 || this.moment === undefined) return true;
    const holdsWanted = (node: TreeNode | undefined): boolean =>
      node !== undefined &&
      this.editor.difference({ ...node, ino: undefined }, { ...wanted, xattrs: node.xattrs, mtime: undefined }) ===
        'none';
    if (holdsWanted(live)) return true;
    const heldWanted = ({ folder, name }: DirEntry): boolean =>
      holdsWanted(trees.child(trees.nameLogAt(nameLogs.of(folder), this.moment!), name));
    if (!this.together.has(ino)) this.together.set(ino, inodes.direntsOf(ino).every(heldWanted));
    return this.together.get(ino)!;
  }

  private create(parent: Folder, name: Name, path: Name, wanted: TreeNode): Folder {
    const made = { ino: 0 };
    this.note('create', path, wanted);
    this.changes.push((tree) => (made.ino = tree.create({ folder: parent.ino, name }, wanted)));
    return made;
  }

  /**
   * Returns whether the name will be gone. What has no history was never in any moment, so it stays, and the folders
   * above it with it. A file that is `inTheWay` gets a version and goes all the same. A folder that is `inTheWay` goes
   * with all that it holds, or not at all.
   */
  private remove(top: DirEntry, path: Name, live: TreeNode, inTheWay: boolean): boolean {
    const { trees, inodes, recorder } = this.parts;
    const doomed: { dirent: DirEntry; path: Name; node: TreeNode }[] = [];
    const outcome = { stays: false };
    const visits = walk<TreeNode, { stays: boolean }>(live, {
      path,
      on: 'both',
      state: outcome,
      children: ({ node }) => trees.children(node),
    });
    for (const visit of visits) {
      const { node, parent } = visit;
      const dirent = parent ? { folder: parent.node.ino!, name: visit.name } : top;
      if (!visit.isLeaving) {
        const isForced = inTheWay && !parent && isFile(node);
        visit.state = { stays: !isForced && !recorder.isRecorded(dirent, inodes.get(node.ino!)) };
        if (visit.state.stays) visit.skip();
      } else if (visit.state.stays) (parent?.state ?? outcome).stays = true;
      else doomed.push({ dirent, path: visit.path, node });
    }
    for (const { dirent, path, node } of inTheWay && outcome.stays ? [] : doomed) {
      if (isFile(node)) this.touched.add(node.ino!);
      this.note('delete', path, node);
      this.changes.push((tree) => tree.remove(dirent));
    }
    return !outcome.stays;
  }

  private note(
    action: RestoreStep['action'],
    path: Name,
    node: Ownership & Pick<TreeNode, 'dropped' | 'content'>,
  ): void {
    if ((action === 'create' || action === 'update') && !this.parts.archives.contents.isLocal(node.content))
      this.unmaterialized.set(node.content, path);
    const kind = isFile(node) ? 'file' : isFolder(node) ? 'folder' : 'other';
    this.steps.push({ action, path, kind, ...(node.dropped === 'perhaps' && { approximate: true }) });
  }
}
