import { EMPTY } from '../../archive/contents.js';
import { sameBytes } from '../../archive/extents.js';
import { NO_BYTES } from '../../store/schema.js';
import { type Name, ROOT_INODE } from '../../volume/file-system.js';
import { type DirEntry, IGNORE_FILE, type TreeEdit, type WantedNode } from '../../volume/api/types.js';
import { isFile, isFolder, S_IFDIR, S_IFMT } from '../../volume/modes.js';
import { joinPath, namesIn } from '../../volume/paths.js';
import { local } from '../format/owners.js';
import { type Device, keyOf, type Saved, shapeOf, type Update } from '../format/records.js';
import { contentOf, covers, isDeletion, isKnownTo, isNewUpdate, merged, winnerOf } from '../format/siblings.js';
import type { Downloader } from '../state/downloader.js';
import { type RemoteState, pathKey } from '../state/remote-state.js';
import { conflictName, conflictPath } from './conflict-names.js';
import { ABSENT, observe } from './observe.js';
import { isEdited } from './sets/edits.js';
import { unlessUnreadable } from '../../store/damage.js';

/** The program that history names for a pulled change whose own program is not known. */
export const PULLER = 'yore pull';

/**
 * Why a path's updates must wait. `unpushed`: the path has local changes that are not pushed. `busy`: it is in use or
 * ignored, or is a folder that is still being emptied. `damaged`: its content cannot be read from the remote.
 */
export type Obstacle = 'unpushed' | 'busy' | 'damaged';

/** Applies the incoming updates of one path, and resolves their conflicts. docs/sync.md gives the rules. */
export class IncomingPath {
  /** The conflict copies that `apply` has made. */
  readonly conflicts: Name[] = [];
  /** Whether `apply` made a change of its own, which must be pushed to the other devices. */
  needsPush = false;
  /** The sibling that the path is to show. */
  winner: Update;
  readonly siblings: readonly Update[];
  private isChosen = false;
  private readonly fresh: Update[];
  private readonly contents = new Map<string, number>([['', EMPTY]]);

  constructor(
    private readonly remoteState: RemoteState,
    readonly path: Name,
    updates: readonly Update[],
    /** For a clone, which already has as versions the updates that this device knew. */
    private readonly clonedFrom?: Device,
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
    if (this.winner.withdrawn) return undefined;
    return this.obstacleInSet() ?? (this.isBeingEmptied() ? 'busy' : undefined);
  }

  /** Like `obstacle`, but it does not wait for a folder's entries, which a set removes in the same transaction. */
  obstacleInSet(): Obstacle | undefined {
    const { remoteState, path } = this;
    const { trees } = remoteState.volume;
    if (this.winner.withdrawn) return undefined;
    const seen = observe(remoteState.volume, path);
    const { ino } = seen ?? {};
    if (!seen || (ino && trees.isBeingWritten(ino))) return 'busy';
    return isEdited(remoteState, path, seen) ? 'unpushed' : undefined;
  }

  /** Whether the updates remove a folder, and more of them are to come for its entries. */
  isBeingEmptied(): boolean {
    const { remoteState, path } = this;
    const { trees } = remoteState.volume;
    if (!this.removesFolder() || trees.isEmpty(trees.find(path)!.ino)) return false;
    return (
      remoteState.record.unfinished.includes(this.winner.device) || !remoteState.inbox.within(`${path}\0`).next().done
    );
  }

  /** Downloads the contents that `apply` needs. It skips earlier saves that the remote has dropped. */
  async fetch(downloader: Downloader): Promise<void> {
    const { remoteState } = this;
    const replaces = remoteState.volume.trees.find(this.path)?.content;
    // Conflicting contents are compared, and ignore rules are read, where nothing can wait for a download.
    const isReadHere = this.siblings.length > 1 || namesIn(this.path).at(-1) === IGNORE_FILE;
    let similar = replaces;
    for (const sibling of this.siblings.filter(isFile)) {
      const saves = this.savesUpTo(sibling).filter(({ content }, i, all) => !all[i + 1]?.content.equals(content));
      for (const [i, { content: id }] of saves.entries()) {
        const isNeeded = id.equals(contentOf(sibling));
        if (
          this.contents.has(keyOf(id)) ||
          !(isNeeded || remoteState.contentOf(id) || remoteState.index().get(keyOf(id)))
        )
          continue;
        const save = { later: isNeeded ? 0 : saves.length - 1 - i, replaces };
        const content = await (isNeeded && isReadHere
          ? downloader.fetch(id, similar)
          : downloader.fetchSave(id, similar, save));
        if (content !== undefined) this.contents.set(keyOf(id), (similar = content));
      }
    }
  }

  /** Changes the live tree. Call it inside `editor.edit`, and only when `obstacle()` returns undefined. */
  apply(tree: TreeEdit): void {
    const { remoteState, path, winner } = this;
    const { trees } = remoteState.volume;
    if (winner.withdrawn)
      return remoteState.setSynced(path, { siblings: this.siblings, mark: remoteState.synced(path).mark });
    const dirent = isDeletion(winner) ? trees.direntOf(path) : this.createParents(tree, path);
    const ino = dirent && trees.at(dirent)?.ino;
    // A folder that still has entries wins over its deletion, and over a file of the same name.
    const staysFolder = !!ino && this.removesFolder() && !trees.isEmpty(ino);
    if (dirent && !staysFolder) this.put(tree, dirent, winner);
    for (const loser of this.isChosen && !staysFolder ? [] : this.siblings) {
      if (!dirent || isDeletion(loser) || isFolder(loser) || (!staysFolder && this.isAlike(loser, winner))) continue;
      const copy = conflictPath(path, loser);
      if (this.writeCopy(tree, copy, loser)) this.conflicts.push(copy);
    }
    remoteState.setSynced(path, {
      siblings: this.siblings,
      mark: staysFolder ? undefined : observe(remoteState.volume, path)?.mark,
    });
    if (staysFolder) remoteState.subscription.add({ kind: 'path', path });
    this.needsPush ||= staysFolder;
  }

  /** For a set: shows this sibling, or nothing, whatever the ordinary rules say. It makes no copies of the others. */
  choose(sibling: Update | undefined): void {
    this.winner = sibling ?? { ...this.winner, ...ABSENT, saves: [], withdrawn: false };
    this.isChosen = true;
  }

  /** For a set: takes note of the updates, and leaves the path as it is here. */
  leave(): void {
    this.winner = { ...this.winner, withdrawn: true };
  }

  /** Whether `choose` has given the path something else than the ordinary rules would. Call `fetch` first. */
  get isOverruled(): boolean {
    return this.isChosen && !this.isAlike(this.winner, winnerOf(this.siblings)!);
  }

  /** The local content of a file's sibling, once `fetch` has run. */
  fetched(sibling: Update): number | undefined {
    return this.contents.get(keyOf(contentOf(sibling)));
  }

  /** Whether two siblings are of one kind, and hold the same. Call `fetch` first. */
  isAlike(a: Update, b: Update): boolean {
    if ((a.mode & S_IFMT) !== (b.mode & S_IFMT) || a.rdev !== b.rdev || !a.target.equals(b.target)) return false;
    const [x, y] = [a, b].map((update) => this.fetched(update));
    const { contents } = this.remoteState.volume;
    return x === y || (x !== undefined && y !== undefined && !!unlessUnreadable(() => sameBytes(contents, x, y)));
  }

  /** Whether no device has ever used a path. The user may have changed or deleted a conflict copy that one has made. */
  isUnused(path: Name): boolean {
    const { remoteState } = this;
    const { trees, historyRecords } = remoteState.volume;
    const { nameLogs } = historyRecords;
    if (remoteState.synced(path).siblings.length > 0 || !remoteState.inbox.within(`${pathKey(path)}\0`).next().done)
      return false;
    const dirent = trees.direntOf(path);
    return !dirent || !(trees.at(dirent) || nameLogs.state(nameLogs.of(dirent.folder), dirent.name).archive);
  }

  /** Writes a losing sibling at another path, if that is unused. Returns whether it did. */
  writeCopy(tree: TreeEdit, path: Name, loser: Update): boolean {
    if (!this.isUnused(path)) return false;
    this.put(tree, this.createParents(tree, path), loser);
    this.needsPush = true;
    return true;
  }

  /** For a set: makes a node at a free path, as a change of this device's own. */
  create(tree: TreeEdit, path: Name, wanted: WantedNode): void {
    tree.create(this.createParents(tree, path), wanted);
    this.needsPush = true;
  }

  /** The saves that lead to a sibling and are new to this store, followed by the sibling's own. */
  private savesUpTo(sibling: Update): Saved[] {
    const { clonedFrom } = this;
    const isUnseen = (update: Update): boolean => !clonedFrom || !isKnownTo(clonedFrom, update);
    const leading = this.fresh.filter((update) => isFile(update) && isUnseen(update) && covers(sibling, update));
    return [...leading.flatMap(({ saves }) => saves), ...sibling.saves];
  }

  /**
   * How many of `saves` repeat the start of a file's history here. A store that has forgotten what it had synced sends
   * each file's saves again from the first, as a concurrent change.
   */
  private countRepeated({ folder, name }: DirEntry, saves: readonly Saved[]): number {
    const { nameLogs, archives } = this.remoteState.volume.historyRecords;
    const { archive } = nameLogs.state(nameLogs.of(folder), name);
    let count = 0;
    for (const [, { content }] of archive ? archives.versions(archive) : []) {
      const id = content === EMPTY ? NO_BYTES : this.remoteState.idOf(content);
      if (!id || !saves[count]?.content.equals(id)) break;
      count++;
    }
    return count;
  }

  private put(tree: TreeEdit, dirent: DirEntry, update: Update): void {
    if (isDeletion(update)) return tree.remove(dirent);
    const shape = { ...shapeOf(update), ...local(update) };
    if (!isFile(update)) return void tree.put(dirent, { ...shape, content: EMPTY });
    const saves = this.savesUpTo(update);
    const repeated = this.siblings.length > 1 ? this.countRepeated(dirent, saves.slice(0, -1)) : 0;
    for (const { content: id, mtime, program } of saves.slice(repeated)) {
      const content = this.contents.get(keyOf(id));
      if (content !== undefined)
        tree.put(
          dirent,
          { ...shape, content: this.remoteState.volume.contents.pinned(content), mtime },
          { program: program || PULLER },
        );
    }
  }

  /**
   * Creates the missing folders above a path, and returns its entry. A file in the place of a folder is
   * renamed to a conflict name.
   */
  private createParents(tree: TreeEdit, path: Name): DirEntry {
    const { trees, historyRecords } = this.remoteState.volume;
    const { nameLogs } = historyRecords;
    const names = namesIn(path);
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
