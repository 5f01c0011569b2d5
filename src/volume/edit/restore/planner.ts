import { YoreError } from '../../../errors.js';
import type { Timestamp } from '../../../os/clock.js';
import { type Name, ROOT_INODE } from '../../file-system.js';
import { isGitLock } from '../../git-files.js';
import { Exclusion } from '../../history/ignore/exclusion.js';
import type { TreeNode } from '../../history/tree-reader.js';
import { isFile, isFolder } from '../../modes.js';
import type { Parts } from '../../parts.js';
import { joinPath, namesIn, textOf } from '../../paths.js';
import type { DirEntry } from '../../records/inodes.js';
import type { AsOf } from '../../records/name-logs.js';
import { type NodePair, walk } from '../../walk.js';
import type { TreeEditor } from '../tree-editor.js';
import { FolderMoves, type Move } from './folder-moves.js';
import { type Folder, type Place, repositoryInside, RestorePlan } from './plan.js';
import { planRemoval, type RemovalContext } from './removal.js';
import { Stamps } from './stamps.js';

export interface RestoreOptions {
  /** Patterns, as for `Exclusion`, of what to leave as it is. They count from the restored path. */
  readonly exclude?: readonly Name[];
  /** Gives files their old modification times, even if their names last had other bytes. */
  readonly keepTimes?: boolean;
}

export interface RestoreRequest extends RestoreOptions {
  readonly path: Name;
  readonly wanted: TreeNode;
  /** That of the tree being restored. It is absent when one version of a file is restored. */
  readonly moment?: number;
}

/** What a name holds now, and what it should hold. */
type Pair = NodePair<TreeNode, TreeNode>;

/** The node that will hold what is wanted at a place. `live` is set if it exists already, at `livePath`. */
interface Holder {
  readonly folder: Folder;
  readonly live?: TreeNode;
  readonly livePath: Name;
}

/** What the names in one folder share. */
type Inside = Holder & Pick<Place, 'siblings' | 'repository'>;

/**
 * Plans to bring a part of the live tree to what it was, by ordinary changes that history records like any others. The
 * plan is applied in one transaction, and copies no content.
 */
export function planRestore(parts: Parts, editor: TreeEditor, request: RestoreRequest): RestorePlan {
  const exclusion = new Exclusion(request.exclude, request.path);
  const moves = new FolderMoves(parts, namesIn(request.path).join('/'), exclusion);
  for (;;) {
    const plan = new Planner(parts, editor, request, exclusion, moves).planPath();
    if (moves.settle()) return plan;
  }
}

/** One round of planning. */
class Planner implements RemovalContext {
  readonly plan: RestorePlan;
  private readonly stamps = new Stamps();
  private readonly rewritten = new Set<number>();
  /** For each hard-linked file that has been planned for, whether all its names go back together. */
  private readonly together = new Map<number, boolean>();

  constructor(
    readonly parts: Parts,
    private readonly editor: TreeEditor,
    private readonly request: RestoreRequest,
    private readonly exclusion: Exclusion,
    readonly moves: FolderMoves,
  ) {
    this.plan = new RestorePlan(parts);
  }

  /** Plans the requested path, and the folders above it that are missing. */
  planPath(): RestorePlan {
    const { trees, nameLookup } = this.parts;
    const names = namesIn(this.request.path);
    let live: TreeNode | undefined = trees.live(ROOT_INODE);
    let [parent, path, siblings]: [Folder, Name, AsOf | undefined] = [{ ino: ROOT_INODE }, '', nameLookup.inside([])];
    let then = this.request.moment === undefined ? undefined : trees.find('', this.request.moment);
    for (const name of names.slice(0, -1)) {
      path = joinPath(path, name);
      live &&= trees.child(live, name);
      then &&= trees.child(then, name);
      if (live && !isFolder(live))
        throw new YoreError('ENOTDIR', `${textOf(path)} is not a folder now. Move it away, or restore it too.`);
      siblings &&= nameLookup.ofName(siblings, name)?.inside;
      const place: Place = { parent, name, path, livePath: path };
      parent = live?.ino ? { ino: live.ino } : this.create(place, then?.past ? then : this.lastFolder(siblings, path));
    }
    const name = names.at(-1) ?? '';
    const top = { parent, name, path: names.join('/'), livePath: names.join('/'), siblings };
    if (this.isLock(top))
      throw new YoreError('EINVAL', `${textOf(top.path)} is a lock of git's, and git would not work if it came back.`);
    this.planTree(top, [name === '' ? live : live && trees.child(live, name), this.request.wanted]);
    return this.plan;
  }

  isExcluded({ path, livePath }: Place, node: TreeNode): boolean {
    return [path, livePath].some((either) => this.exclusion.excludes(either, isFolder(node)));
  }

  private planTree(top: Place, pair: Pair): void {
    const visits = walk<Pair, Inside>(pair, {
      path: top.path,
      children: ({ node: [, wanted], state }) => this.pairsIn(state.live, wanted!),
    });
    for (const visit of visits) {
      const { name, path, node, parent } = visit;
      const [live, wanted] = node;
      let place = top;
      if (parent) {
        const { folder, livePath, siblings, repository } = parent.state;
        const pathNow = livePath === parent.path ? path : joinPath(livePath, name);
        place = { parent: folder, name, path, livePath: pathNow, siblings, repository };
      }
      // The root keeps its own attributes.
      const holder = path === '' ? { folder: top.parent, live, livePath: '' } : this.reconcile(place, node);
      if (!holder || !isFolder(wanted!)) visit.skip();
      else visit.state = this.inside(place, holder);
    }
  }

  private inside(place: Place, holder: Holder): Inside {
    const { siblings: above, name, path } = place;
    const siblings = path === '' ? above : above && this.parts.nameLookup.ofName(above, name)?.inside;
    return { ...holder, siblings, repository: holder.live ? repositoryInside(place) : place.repository };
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

  private lastFolder(nameLog: AsOf | undefined, path: Name): TreeNode {
    const { trees, clock } = this.parts;
    if (!nameLog) throw new YoreError('ENOENT', `${textOf(path)} has no history`);
    return trees.nameLogAt(nameLog.node, clock.state().now);
  }

  private isLock(place: Place): boolean {
    const { trees } = this.parts;
    return isGitLock(place, (sign) => (trees.find(sign, this.request.moment) ?? trees.find(sign)) !== undefined);
  }

  /** Plans one name, without what is inside `wanted`. Returns what will hold `wanted`, if anything will. */
  private reconcile(place: Place, [present, wanted]: Pair): Holder | undefined {
    const live = present && this.moves.has(present.ino!) ? undefined : present;
    if ([live, wanted].some((node) => node && this.isExcluded(place, node))) return undefined;
    if (!wanted) return void (live && planRemoval(this, place, live, false));
    if (!isFolder(wanted) && this.isLock(place)) return undefined;
    if (wanted.dropped === 'surely') return void this.plan.note('skip', place, wanted);
    const move = this.moves.find(wanted, live);
    if (move && (!live || planRemoval(this, place, live, true))) return this.renameBack(place, move, wanted);
    const { livePath } = place;
    if (live && this.update(place, live, wanted)) return { folder: { ino: live.ino! }, live, livePath };
    if (live && !planRemoval(this, place, live, true)) return void this.plan.note('skip', place, wanted);
    return { folder: this.create(place, wanted, live), livePath: place.path };
  }

  private renameBack(place: Place, move: Move, wanted: TreeNode): Holder {
    const live = this.parts.trees.live(move.ino);
    move.to = place;
    if (move.from !== place.path) this.plan.note('rename', place, wanted, move.from);
    this.plan.changes.push((tree) => this.moves.carryOut(tree, move));
    this.update(place, live, wanted);
    return { folder: { ino: move.ino }, live, livePath: move.from };
  }

  /** Plans to change an inode in place. Returns false if the name needs a new inode. */
  private update(place: Place, live: TreeNode, wanted: TreeNode): boolean {
    const { plan } = this;
    const ino = live.ino!;
    // A folder that is only traced has no attributes of its own to go back to.
    const { mode, uid, gid, xattrs } = wanted.origin ? wanted : live;
    const difference = this.editor.difference(live, { ...wanted, mode, uid, gid, xattrs, mtime: undefined });
    if (difference === 'kind' || isFolder(live) !== isFolder(wanted) || !this.mayChangeAllNames(live, wanted))
      return false;
    if (difference !== 'none') plan.note(difference === 'content' ? 'update' : 'attributes', place, wanted);
    // An earlier version stands in for a dropped one, and the file holds that already, so nothing has come back.
    else if (wanted.dropped) plan.note('skip', place, wanted);
    if (this.rewritten.has(ino)) return true;
    if (difference === 'content') {
      const mtime = this.timeFor(wanted, true);
      plan.touched.add(ino);
      this.rewritten.add(ino);
      plan.changes.push((tree) => tree.write(ino, { ...wanted, mtime: mtime() }));
      return true;
    }
    if (difference === 'attributes') plan.changes.push((tree) => tree.setAttributes(ino, { mode, uid, gid, xattrs }));
    // A file that comes along with its folder may take the path of another.
    if (place.livePath !== place.path && isFile(wanted) && !this.request.keepTimes && !this.lastHad(place, wanted)) {
      const mtime = this.timeFor(wanted, true);
      plan.changes.push((tree) => tree.setAttributes(ino, { mtime: mtime() }));
    }
    return true;
  }

  /**
   * A file with hard links is changed in place only if each of its names held the wanted file at that moment, and none
   * is excluded.
   */
  private mayChangeAllNames(live: TreeNode, wanted: TreeNode): boolean {
    const { inodes, nameLogs, trees } = this.parts;
    const [ino, { moment }] = [live.ino!, this.request];
    if (isFolder(live) || inodes.get(ino).nlink === 1 || moment === undefined) return true;
    const holdsWanted = (node: TreeNode | undefined): boolean =>
      node !== undefined &&
      this.editor.difference({ ...node, ino: undefined }, { ...wanted, xattrs: node.xattrs, mtime: undefined }) ===
        'none';
    if (holdsWanted(live)) return true;
    const goesBack = ({ folder, name }: DirEntry): boolean =>
      holdsWanted(trees.child(trees.nameLogAt(nameLogs.of(folder), moment), name)) &&
      (this.exclusion.isEmpty || !this.exclusion.excludes(joinPath(inodes.pathOf(folder), name), false));
    if (!this.together.has(ino)) this.together.set(ino, inodes.direntsOf(ino).every(goesBack));
    return this.together.get(ino)!;
  }

  /** `replaced` is what the name holds now. */
  private create(place: Place, wanted: TreeNode, replaced?: TreeNode): Folder {
    const made = { ino: 0 };
    const mtime = this.timeFor(wanted, isFile(wanted) && (replaced !== undefined || !this.lastHad(place, wanted)));
    this.plan.note('create', place, wanted);
    this.plan.changes.push((tree) => {
      const dirent = { folder: place.parent.ino, name: place.name };
      this.moves.vacate(tree, dirent);
      made.ino = tree.create(dirent, { ...wanted, mtime: mtime() });
    });
    return made;
  }

  /** Bytes that are new to their name are stamped now, so that `make` and the like notice them. */
  private timeFor({ mtime }: TreeNode, hasOtherBytes: boolean): () => Timestamp {
    return hasOtherBytes && !this.request.keepTimes ? this.stamps.add(mtime) : (): Timestamp => mtime;
  }

  /** Whether the last version at a place's path has the bytes of `wanted`. */
  private lastHad({ siblings, name }: Place, wanted: TreeNode): boolean {
    const { nameLookup, archives } = this.parts;
    const versions = siblings && nameLookup.ofName(siblings, name)?.versions;
    const content = versions && archives.latest(versions.node, versions.until)?.[1].content;
    return content !== undefined && this.editor.difference({ ...wanted, content }, wanted) === 'none';
  }
}
