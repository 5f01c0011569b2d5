import { EMPTY } from '../../archive/contents.js';
import { sameBytes } from '../../archive/extents.js';
import { NO_BYTES } from '../../store/schema.js';
import { type Name, ROOT_INODE } from '../../volume/file-system.js';
import type { DirEntry, TreeEdit } from '../../volume/api/types.js';
import { isFile, isFolder, S_IFDIR, S_IFMT } from '../../volume/modes.js';
import { joinPath, namesIn } from '../../volume/paths.js';
import { local } from '../format/owners.js';
import { keyOf, type Saved, shapeOf, type Update } from '../format/records.js';
import { contentOf, countOf, covers, isDeletion, isNewUpdate, merged, winnerOf } from '../format/siblings.js';
import type { Downloader } from '../state/downloader.js';
import { type RemoteState, pathKey } from '../state/remote-state.js';
import { conflictName } from './conflict-names.js';
import { observe, sameMark } from './observe.js';

/** The program that history names for a pulled change whose own program is not known. */
export const PULLER = 'yore pull';

/**
 * Why a path's updates must wait. `unpushed`: the path has local changes that are not pushed. `busy`: it is in use or
 * ignored, or is a folder that is still being emptied. `damaged`: its content cannot be read from the remote.
 */
export type Obstacle = 'unpushed' | 'busy' | 'damaged';

/**
 * Tells which updates a clone already has as versions: those that `device` made, and those that it had applied, up to
 * the entry `applied`.
 */
export interface Inherited {
  readonly device: number;
  readonly applied: number;
}

/** Applies the incoming updates of one path, and resolves their conflicts. docs/sync.md gives the rules. */
export class IncomingPath {
  /** The conflict copies that `apply` has made. */
  readonly conflicts: Name[] = [];
  /** Whether `apply` made a change of its own, which must be pushed to the other devices. */
  needsPush = false;
  readonly winner: Update;
  private readonly fresh: Update[];
  private readonly siblings: readonly Update[];
  private readonly contents = new Map<string, number>([['', EMPTY]]);

  constructor(
    private readonly remoteState: RemoteState,
    readonly path: Name,
    updates: readonly Update[],
    private readonly inherited?: Inherited,
  ) {
    const { siblings } = remoteState.synced(path);
    this.fresh = updates.filter((update) => isNewUpdate(update, siblings));
    this.siblings = updates.reduce(merged, siblings);
    this.winner = winnerOf(this.siblings)!;
  }

  /** Whether the updates delete or replace a folder, and so must be applied after those of the folder's entries. */
  removesFolder(): boolean {
    const live = this.remoteState.volume.trees.find(this.path);
    return live !== undefined && isFolder(live) && !isFolder(this.winner);
  }

  obstacle(): Obstacle | undefined {
    const { remoteState, path } = this;
    const { trees } = remoteState.volume;
    if (this.winner.withdrawn) return undefined;
    const seen = observe(remoteState.volume, path);
    const { ino } = seen ?? {};
    if (!seen || (ino && trees.isBeingWritten(ino))) return 'busy';
    if (!sameMark(seen.mark, remoteState.synced(path).mark)) return 'unpushed';
    if (!ino || !this.removesFolder() || trees.isEmpty(ino)) return undefined;
    const isBeingEmptied =
      remoteState.record.unfinished.includes(this.winner.device) || !remoteState.inbox.within(`${path}\0`).next().done;
    return isBeingEmptied ? 'busy' : undefined;
  }

  /** Downloads the contents that `apply` needs. It skips earlier saves that the remote has dropped. */
  async fetch(downloader: Downloader): Promise<void> {
    const { remoteState } = this;
    let similar = remoteState.volume.trees.find(this.path)?.content;
    for (const sibling of this.siblings.filter(isFile)) {
      for (const { content: id } of this.savesUpTo(sibling)) {
        const isNeeded = id.equals(contentOf(sibling));
        if (
          this.contents.has(keyOf(id)) ||
          !(isNeeded || remoteState.contentOf(id) || remoteState.index().get(keyOf(id)))
        )
          continue;
        this.contents.set(keyOf(id), (similar = await downloader.fetch(id, similar)));
      }
    }
  }

  /** Changes the live tree. Call it inside `editor.edit`, and only when `obstacle()` returns undefined. */
  apply(tree: TreeEdit): void {
    const { remoteState, path, winner } = this;
    const { trees } = remoteState.volume;
    if (winner.withdrawn)
      return remoteState.setSynced(path, { siblings: this.siblings, mark: remoteState.synced(path).mark });
    const dirent = isDeletion(winner) ? trees.direntOf(path) : this.createParents(tree);
    const ino = dirent && trees.at(dirent)?.ino;
    // A folder that still has entries wins over its deletion, and over a file of the same name.
    const staysFolder = !!ino && this.removesFolder() && !trees.isEmpty(ino);
    if (dirent && !staysFolder) this.put(tree, dirent, winner);
    for (const loser of this.siblings) {
      const isShown = !staysFolder && this.isAlike(loser, winner);
      if (dirent && !isShown && !isDeletion(loser) && !isFolder(loser)) this.writeConflictCopy(tree, dirent, loser);
    }
    remoteState.setSynced(path, {
      siblings: this.siblings,
      mark: staysFolder ? undefined : observe(remoteState.volume, path)?.mark,
    });
    if (staysFolder) remoteState.subscription.add({ kind: 'path', path });
    this.needsPush ||= staysFolder;
  }

  /** The saves that lead to a sibling and are new to this store, followed by the sibling's own. */
  private savesUpTo(sibling: Update): Saved[] {
    const { device, applied = 0 } = this.inherited ?? {};
    const isUnseen = (update: Update): boolean => update.device !== device && countOf(update) > applied;
    const leading = this.fresh.filter((update) => isFile(update) && isUnseen(update) && covers(sibling, update));
    return [...leading.flatMap(({ saves }) => saves), ...sibling.saves];
  }

  private put(tree: TreeEdit, dirent: DirEntry, update: Update): void {
    if (isDeletion(update)) return tree.remove(dirent);
    const shape = { ...shapeOf(update), ...local(update) };
    if (!isFile(update)) return void tree.put(dirent, { ...shape, content: EMPTY });
    for (const { content: id, mtime, program } of this.savesUpTo(update)) {
      const content = this.contents.get(keyOf(id));
      if (content !== undefined)
        tree.put(
          dirent,
          { ...shape, content: this.remoteState.volume.contents.pinned(content), mtime },
          { program: program || PULLER },
        );
    }
  }

  private isAlike(a: Update, b: Update): boolean {
    if ((a.mode & S_IFMT) !== (b.mode & S_IFMT) || a.rdev !== b.rdev || !a.target.equals(b.target)) return false;
    const [x, y] = [a, b].map((update) => this.contents.get(keyOf(contentOf(update))));
    return x === y || (x !== undefined && y !== undefined && sameBytes(this.remoteState.volume.contents, x, y));
  }

  /**
   * Writes a losing sibling under its conflict name. It does nothing if any device has made that copy already, since
   * the user may have changed or deleted it since.
   */
  private writeConflictCopy(tree: TreeEdit, { folder, name }: DirEntry, loser: Update): void {
    const { remoteState } = this;
    const dirent = { folder, name: conflictName(name, loser) };
    const path = this.path.slice(0, -name.length) + dirent.name;
    const isKnown =
      remoteState.synced(path).siblings.length > 0 || !remoteState.inbox.within(`${pathKey(path)}\0`).next().done;
    if (
      isKnown ||
      remoteState.volume.trees.at(dirent) ||
      remoteState.volume.historyRecords.nameLogs.state(
        remoteState.volume.historyRecords.nameLogs.of(folder),
        dirent.name,
      ).archive
    )
      return;
    this.put(tree, dirent, loser);
    this.conflicts.push(path);
    this.needsPush = true;
  }

  /**
   * Creates the missing folders above the path, and returns the path's entry. A file in the place of a folder is
   * renamed to a conflict name.
   */
  private createParents(tree: TreeEdit): DirEntry {
    const { trees, historyRecords } = this.remoteState.volume;
    const { nameLogs } = historyRecords;
    const names = namesIn(this.path);
    let [folder, above] = [ROOT_INODE, ''];
    for (const name of names.slice(0, -1)) {
      const dirent = { folder, name };
      const live = trees.at(dirent);
      if (!live || !isFolder(live)) {
        if (live) {
          let aside = conflictName(
            name,
            winnerOf(this.remoteState.synced(joinPath(above, name)).siblings) ?? this.winner,
          );
          while (trees.at({ folder, name: aside })) aside = conflictName(aside, this.winner);
          tree.rename(dirent, { folder, name: aside });
          this.conflicts.push(joinPath(above, aside));
        }
        const last = nameLogs.state(nameLogs.of(folder), name);
        const { mode, uid, gid } = isFolder(last) ? last : { ...local(this.winner), mode: S_IFDIR | 0o700 };
        tree.create(dirent, { mode, uid, gid, rdev: 0, target: NO_BYTES, xattrs: [], content: EMPTY });
        this.needsPush = true;
      }
      [folder, above] = [trees.at(dirent)!.ino, joinPath(above, name)];
    }
    return { folder, name: names.at(-1)! };
  }
}
