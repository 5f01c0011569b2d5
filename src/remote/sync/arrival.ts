import { EMPTY } from '../../archive/contents.js';
import { sameBytes } from '../../archive/extents.js';
import { NO_BYTES } from '../../store/schema.js';
import { type Name, ROOT_INODE } from '../../volume/file-system.js';
import type { DirEntry } from '../../volume/api/types.js';
import { isFile, isFolder, S_IFDIR, S_IFMT } from '../../volume/modes.js';
import { joinPath, namesIn } from '../../volume/paths.js';
import { local } from '../format/owners.js';
import { keyOf, type Saved, shapeOf, type Update } from '../format/records.js';
import { contentOf, countOf, covers, isDeletion, isNews, merged, winnerOf } from '../format/siblings.js';
import type { Downloader } from '../state/downloader.js';
import { type RemoteState, pathKey } from '../state/remote-state.js';
import { conflictName } from './conflict-names.js';
import { observe, direntOf, sameMark } from './observe.js';
import { PULLER, type TreeEditor, type Wanted } from './tree-editor.js';

/**
 * Why a path's updates must wait: it has changes that are not pushed; it is in use or ignored, or is a folder that is
 * still being emptied; or its content cannot be read from the remote.
 */
export type Obstacle = 'unpushed' | 'busy' | 'damaged';

/** A clone has the versions of the updates that its image's device had made or applied. */
export interface Inherited {
  readonly device: number;
  readonly applied: number;
}

/** The updates that wait for one path, and what becomes of the path with them. docs/sync.md gives the rules. */
export class Arrival {
  /** The conflict copies that it has made. */
  readonly conflicts: Name[] = [];
  /** Whether it has made a change that other devices must be told of. */
  hasNews = false;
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
    this.fresh = updates.filter((update) => isNews(update, siblings));
    this.siblings = updates.reduce(merged, siblings);
    this.winner = winnerOf(this.siblings)!;
  }

  /** Whether it should come after what is inside it. */
  get removesFolder(): boolean {
    const live = this.remoteState.parts.trees.find(this.path);
    return live !== undefined && isFolder(live) && !isFolder(this.winner);
  }

  get obstacle(): Obstacle | undefined {
    const { remoteState, path } = this;
    const { inodes, writers, saves, coalescedWrites } = remoteState.parts;
    if (this.winner.withdrawn) return undefined;
    coalescedWrites.flush();
    const seen = observe(remoteState.parts, path);
    const { ino } = seen ?? {};
    if (!seen || (ino && (writers.isOpen(ino) || saves.editOf(ino) || inodes.get(ino).unversioned))) return 'busy';
    if (!sameMark(seen.mark, remoteState.synced(path).mark)) return 'unpushed';
    if (!ino || !this.removesFolder || inodes.entries(ino).isEmpty) return undefined;
    const isBeingEmptied =
      remoteState.record.unfinished.includes(this.winner.device) || !remoteState.inbox.within(`${path}\0`).next().done;
    return isBeingEmptied ? 'busy' : undefined;
  }

  /** Earlier saves that the remote has dropped are done without. */
  async fetch(downloader: Downloader): Promise<void> {
    const { remoteState } = this;
    let similar = remoteState.parts.trees.find(this.path)?.content;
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

  /** Call it in one of the editor's transactions, with no obstacle. */
  apply(editor: TreeEditor): void {
    const { remoteState, path, winner } = this;
    if (winner.withdrawn)
      return remoteState.setSynced(path, { siblings: this.siblings, mark: remoteState.synced(path).mark });
    const dirent = isDeletion(winner) ? direntOf(remoteState.parts, path) : this.makeWay(editor);
    const ino = dirent && remoteState.parts.inodes.at(dirent)?.ino;
    // What is left in a folder beats its deletion, and beats a file.
    const staysFolder = !!ino && this.removesFolder && !remoteState.parts.inodes.entries(ino).isEmpty;
    if (dirent && !staysFolder) this.place(editor, dirent, winner);
    for (const loser of this.siblings) {
      const isShown = !staysFolder && this.isAlike(loser, winner);
      if (dirent && !isShown && !isDeletion(loser) && !isFolder(loser)) this.setAside(editor, dirent, loser);
    }
    remoteState.setSynced(path, {
      siblings: this.siblings,
      mark: staysFolder ? undefined : observe(remoteState.parts, path)?.mark,
    });
    if (staysFolder) remoteState.subscription.add({ kind: 'path', path });
    this.hasNews ||= staysFolder;
  }

  /** The saves that lead to a sibling and are new here, and last its own. */
  private savesUpTo(sibling: Update): Saved[] {
    const { device, applied = 0 } = this.inherited ?? {};
    const isUnseen = (update: Update): boolean => update.device !== device && countOf(update) > applied;
    const leading = this.fresh.filter((update) => isFile(update) && isUnseen(update) && covers(sibling, update));
    return [...leading.flatMap(({ saves }) => saves), ...sibling.saves];
  }

  private place(editor: TreeEditor, dirent: DirEntry, update: Update): void {
    if (isDeletion(update)) return editor.remove(dirent);
    const shape = { ...shapeOf(update), ...local(update) };
    if (!isFile(update)) return editor.put(dirent, { ...shape, content: EMPTY, mtime: undefined, program: PULLER });
    for (const { content: id, mtime, program } of this.savesUpTo(update)) {
      const content = this.contents.get(keyOf(id));
      if (content !== undefined) editor.put(dirent, { ...shape, content, mtime, program: program || PULLER });
    }
  }

  private isAlike(a: Update, b: Update): boolean {
    if ((a.mode & S_IFMT) !== (b.mode & S_IFMT) || a.rdev !== b.rdev || !a.target.equals(b.target)) return false;
    const [x, y] = [a, b].map((update) => this.contents.get(keyOf(contentOf(update))));
    return x === y || (x !== undefined && y !== undefined && sameBytes(this.remoteState.parts.archives.contents, x, y));
  }

  /** If any device has made the copy already, what has become of it since is the user's business. */
  private setAside(editor: TreeEditor, { folder, name }: DirEntry, loser: Update): void {
    const { remoteState } = this;
    const dirent = { folder, name: conflictName(name, loser) };
    const path = this.path.slice(0, -name.length) + dirent.name;
    const isKnown =
      remoteState.synced(path).siblings.length > 0 || !remoteState.inbox.within(`${pathKey(path)}\0`).next().done;
    if (
      isKnown ||
      remoteState.parts.inodes.at(dirent) ||
      remoteState.parts.nameLogs.state(remoteState.parts.nameLogs.of(folder), dirent.name).archive
    )
      return;
    this.place(editor, dirent, loser);
    this.conflicts.push(path);
    this.hasNews = true;
  }

  /** Brings back the folders above the path. A file in their way takes a conflict name. */
  private makeWay(editor: TreeEditor): DirEntry {
    const { inodes, nameLogs, saves } = this.remoteState.parts;
    const names = namesIn(this.path);
    let [folder, above] = [ROOT_INODE, ''];
    for (const name of names.slice(0, -1)) {
      const dirent = { folder, name };
      const ino = inodes.at(dirent)?.ino;
      if (!ino || !isFolder(inodes.get(ino))) {
        if (ino) {
          let aside = conflictName(
            name,
            winnerOf(this.remoteState.synced(joinPath(above, name)).siblings) ?? this.winner,
          );
          while (inodes.at({ folder, name: aside })) aside = conflictName(aside, this.winner);
          saves.saveCommitted(ino);
          editor.rename(dirent, aside);
          this.conflicts.push(joinPath(above, aside));
        }
        const last = nameLogs.state(nameLogs.of(folder), name);
        const { mode, uid, gid } = isFolder(last) ? last : { ...local(this.winner), mode: S_IFDIR | 0o700 };
        const blank: Omit<Wanted, 'mode' | 'uid' | 'gid'> = {
          rdev: 0,
          target: NO_BYTES,
          xattrs: [],
          content: EMPTY,
          mtime: undefined,
          program: PULLER,
        };
        editor.put(dirent, { ...blank, mode, uid, gid });
        this.hasNews = true;
      }
      [folder, above] = [inodes.at(dirent)!.ino, joinPath(above, name)];
    }
    return { folder, name: names.at(-1)! };
  }
}
