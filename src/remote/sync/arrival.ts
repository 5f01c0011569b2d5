import { EMPTY } from '../../archive/contents.js';
import { sameBytes } from '../../archive/extents.js';
import { NO_BYTES } from '../../store/schema.js';
import { type Name, ROOT_INODE } from '../../volume/file-system.js';
import type { Place } from '../../volume/records/inodes.js';
import { isFile, isFolder, S_IFDIR, S_IFMT } from '../../volume/modes.js';
import { joinPath, namesIn } from '../../volume/paths.js';
import { local } from '../format/owners.js';
import { keyOf, type Saved, shapeOf, type Update } from '../format/records.js';
import { contentOf, countOf, covers, isDeletion, isNews, merged, winnerOf } from '../format/siblings.js';
import type { Downloader } from '../state/downloader.js';
import { type Link, pathKey } from '../state/remote-state.js';
import { conflictName } from './conflict-names.js';
import { observe, placeOf, sameMark } from './observe.js';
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
    private readonly link: Link,
    readonly path: Name,
    updates: readonly Update[],
    private readonly inherited?: Inherited,
  ) {
    const { siblings } = link.synced(path);
    this.fresh = updates.filter((update) => isNews(update, siblings));
    this.siblings = updates.reduce(merged, siblings);
    this.winner = winnerOf(this.siblings)!;
  }

  /** Whether it should come after what is inside it. */
  get removesFolder(): boolean {
    const live = this.link.parts.trees.find(this.path);
    return live !== undefined && isFolder(live) && !isFolder(this.winner);
  }

  get obstacle(): Obstacle | undefined {
    const { link, path } = this;
    const { inodes, writers, saves, bursts } = link.parts;
    if (this.winner.withdrawn) return undefined;
    bursts.settle();
    const seen = observe(link.parts, path);
    const { ino } = seen ?? {};
    if (!seen || (ino && (writers.isOpen(ino) || saves.editOf(ino) || inodes.get(ino).unversioned))) return 'busy';
    if (!sameMark(seen.mark, link.synced(path).mark)) return 'unpushed';
    if (!ino || !this.removesFolder || inodes.entries(ino).isEmpty) return undefined;
    const isBeingEmptied =
      link.record.unfinished.includes(this.winner.device) || !link.inbox.within(`${path}\0`).next().done;
    return isBeingEmptied ? 'busy' : undefined;
  }

  /** Earlier saves that the remote has dropped are done without. */
  async fetch(downloader: Downloader): Promise<void> {
    const { link } = this;
    let similar = link.parts.trees.find(this.path)?.content;
    for (const sibling of this.siblings.filter(isFile)) {
      for (const { content: id } of this.savesUpTo(sibling)) {
        const isNeeded = id.equals(contentOf(sibling));
        if (this.contents.has(keyOf(id)) || !(isNeeded || link.contentOf(id) || link.index().get(keyOf(id)))) continue;
        this.contents.set(keyOf(id), (similar = await downloader.fetch(id, similar)));
      }
    }
  }

  /** Call it in one of the editor's transactions, with no obstacle. */
  apply(editor: TreeEditor): void {
    const { link, path, winner } = this;
    if (winner.withdrawn) return link.setSynced(path, { siblings: this.siblings, mark: link.synced(path).mark });
    const place = isDeletion(winner) ? placeOf(link.parts, path) : this.makeWay(editor);
    const ino = place && link.parts.inodes.at(place)?.ino;
    // What is left in a folder beats its deletion, and beats a file.
    const staysFolder = !!ino && this.removesFolder && !link.parts.inodes.entries(ino).isEmpty;
    if (place && !staysFolder) this.place(editor, place, winner);
    for (const loser of this.siblings) {
      const isShown = !staysFolder && this.isAlike(loser, winner);
      if (place && !isShown && !isDeletion(loser) && !isFolder(loser)) this.setAside(editor, place, loser);
    }
    link.setSynced(path, { siblings: this.siblings, mark: staysFolder ? undefined : observe(link.parts, path)?.mark });
    if (staysFolder) link.outbox.add({ kind: 'path', path });
    this.hasNews ||= staysFolder;
  }

  /** The saves that lead to a sibling and are new here, and last its own. */
  private savesUpTo(sibling: Update): Saved[] {
    const { device, applied = 0 } = this.inherited ?? {};
    const isUnseen = (update: Update): boolean => update.device !== device && countOf(update) > applied;
    const leading = this.fresh.filter((update) => isFile(update) && isUnseen(update) && covers(sibling, update));
    return [...leading.flatMap(({ saves }) => saves), ...sibling.saves];
  }

  private place(editor: TreeEditor, place: Place, update: Update): void {
    if (isDeletion(update)) return editor.remove(place);
    const shape = { ...shapeOf(update), ...local(update) };
    if (!isFile(update)) return editor.put(place, { ...shape, content: EMPTY, mtime: undefined, program: PULLER });
    for (const { content: id, mtime, program } of this.savesUpTo(update)) {
      const content = this.contents.get(keyOf(id));
      if (content !== undefined) editor.put(place, { ...shape, content, mtime, program: program || PULLER });
    }
  }

  private isAlike(a: Update, b: Update): boolean {
    if ((a.mode & S_IFMT) !== (b.mode & S_IFMT) || a.rdev !== b.rdev || !a.target.equals(b.target)) return false;
    const [x, y] = [a, b].map((update) => this.contents.get(keyOf(contentOf(update))));
    return x === y || (x !== undefined && y !== undefined && sameBytes(this.link.parts.archives.contents, x, y));
  }

  /** If any device has made the copy already, what has become of it since is the user's business. */
  private setAside(editor: TreeEditor, { folder, name }: Place, loser: Update): void {
    const { link } = this;
    const place = { folder, name: conflictName(name, loser) };
    const path = this.path.slice(0, -name.length) + place.name;
    const isKnown = link.synced(path).siblings.length > 0 || !link.inbox.within(`${pathKey(path)}\0`).next().done;
    if (
      isKnown ||
      link.parts.inodes.at(place) ||
      link.parts.ledgers.state(link.parts.ledgers.of(folder), place.name).archive
    )
      return;
    this.place(editor, place, loser);
    this.conflicts.push(path);
    this.hasNews = true;
  }

  /** Brings back the folders above the path. A file in their way takes a conflict name. */
  private makeWay(editor: TreeEditor): Place {
    const { inodes, ledgers, saves } = this.link.parts;
    const names = namesIn(this.path);
    let [folder, above] = [ROOT_INODE, ''];
    for (const name of names.slice(0, -1)) {
      const place = { folder, name };
      const ino = inodes.at(place)?.ino;
      if (!ino || !isFolder(inodes.get(ino))) {
        if (ino) {
          let aside = conflictName(name, winnerOf(this.link.synced(joinPath(above, name)).siblings) ?? this.winner);
          while (inodes.at({ folder, name: aside })) aside = conflictName(aside, this.winner);
          saves.saveCommitted(ino);
          editor.rename(place, aside);
          this.conflicts.push(joinPath(above, aside));
        }
        const last = ledgers.state(ledgers.of(folder), name);
        const { mode, uid, gid } = isFolder(last) ? last : { ...local(this.winner), mode: S_IFDIR | 0o700 };
        const blank: Omit<Wanted, 'mode' | 'uid' | 'gid'> = {
          rdev: 0,
          target: NO_BYTES,
          xattrs: [],
          content: EMPTY,
          mtime: undefined,
          program: PULLER,
        };
        editor.put(place, { ...blank, mode, uid, gid });
        this.hasNews = true;
      }
      [folder, above] = [inodes.at(place)!.ino, joinPath(above, name)];
    }
    return { folder, name: names.at(-1)! };
  }
}
