import type { Contents } from '../../archive/contents.js';
import { sameBytes } from '../../archive/extents.js';
import { codeOf, invariant, YoreError } from '../../errors.js';
import { now, type Timestamp } from '../../os/clock.js';
import { isUnreadable } from '../../store/damage.js';
import { audible } from '../audible.js';
import { type FileSystem, type Invalidation, ROOT_INODE } from '../file-system.js';
import type { Flusher } from '../flush.js';
import type { TreeNode } from '../history/tree-reader.js';
import { isFile, isFolder, S_IFMT, sameOwnership } from '../modes.js';
import type { Parts } from '../parts.js';
import { type DirEntry, contentFields, type Inode } from '../records/inodes.js';
import type { Author, OpenJob } from '../records/open-jobs.js';
import { sameXattrs } from '../xattrs.js';
import { RunningFiles } from './running-files.js';
import { type EditEvent, namedEvents } from './tree-events.js';

/** About what one change costs the store, besides the bytes of its content. */
const CHANGE_BYTES = 512;

/** What a name should hold. Its content must be local or evicted, and be pinned or made in the same transaction. */
export interface WantedNode extends Pick<TreeNode, 'mode' | 'uid' | 'gid' | 'rdev' | 'target' | 'xattrs' | 'content'> {
  /** If absent, a node whose bytes stay keeps its time, and any other is stamped now. */
  readonly mtime?: Timestamp;
}

export type NodeAttributes = Partial<Pick<Inode, 'mode' | 'uid' | 'gid' | 'xattrs' | 'mtime'>>;

/** The least change that turns a live node into a wanted one. `kind` means that it needs a new inode. */
export type Difference = 'none' | 'attributes' | 'content' | 'kind';

export interface EditOptions {
  /** The program that history names for the changes. */
  readonly program: string;
  /**
   * An edit is a job of its own, and an inner edit a part of the outer one's. With this, it joins the job of the
   * program's last edit instead, unless a minute has passed or `Jobs.endEdits` was called.
   */
  readonly continues?: boolean;
  /** About how many changes the edit makes, for which the disk must have space. The default is 1. */
  readonly changes?: number;
  /**
   * Files to make a version of first, even if they are ignored or a program is in the middle of writing them. Only
   * these may be overwritten or removed while they have writes that are not committed.
   */
  readonly preserve?: Iterable<number>;
}

/** The changes that an edit can make. History records each as it would the same change made through the mount. */
export interface TreeEdit {
  /**
   * Makes a name hold `wanted` with the least change, and returns its inode. A folder that is replaced must be empty.
   * A file keeps its inode unless it is running, so that programs that have it open see the change. A file with hard
   * links gets an inode of its own instead, unless `allLinks` says that its other names are meant to change too.
   */
  put(dirent: DirEntry, wanted: WantedNode, options?: { program?: string; allLinks?: boolean }): number;
  /** Makes a node at a free name. With `inherit`, a setgid folder passes its group on, as it does in POSIX. */
  create(dirent: DirEntry, wanted: WantedNode, options?: { program?: string; inherit?: boolean }): number;
  /**
   * Saves a content in a file, under all of its names. With `evenIfIgnored`, that always makes a version. Returns the
   * file's inode, which is a new one if the file is running. The rest of the edit may use either number.
   */
  write(ino: number, wanted: WantedNode, options?: { program?: string; evenIfIgnored?: boolean }): number;
  setAttributes(ino: number, attributes: NodeAttributes, options?: { program?: string }): void;
  /** Gives a file a further name, which must be free. */
  link(ino: number, dirent: DirEntry): void;
  /**
   * Makes a file's name a hard link to another file, which must have the same bytes and attributes. The name shows what
   * it did, so history gets no record.
   */
  relink(dirent: DirEntry, ino: number): void;
  /** The new name must be free. */
  rename(from: DirEntry, to: DirEntry): void;
  /** Does nothing if the name is free. A folder must be empty. */
  remove(dirent: DirEntry): void;
  /** Whether this edit has changed anything so far. */
  readonly hasChanged: boolean;
}

/**
 * Changes the live tree for everything that does not come through the mount: restore, pull, import, repair and the
 * library. One set of rules holds for all of them:
 *
 * - Open files: what a file holds becomes a version before it is overwritten or removed. A file with writes that are
 *   not committed is refused with EBUSY, unless the edit lists it in `preserve`.
 * - Running files (see `RunningFiles`) are never overwritten. All their names go to a new inode, which gets the change.
 * - Hard links and times: see `TreeEdit.put` and `WantedNode.mtime`. The ctime is always the present.
 * - The kernel drops what it has cached of each changed name and inode once the edit has committed. Then programs that
 *   watch them are told.
 */
export class TreeEditor {
  /** Passes changes on to the driver. Resolves once the kernel has dropped what it cached. */
  invalidate: (changes: Invalidation[]) => Promise<void> | undefined = () => undefined;
  /** What takes an edit's events, while a driver wants them. */
  listener: () => FileSystem['onEvents'] = () => undefined;
  private effects: Effects | undefined;
  private readonly invalidating = new Set<Promise<void>>();

  constructor(private readonly flusher: Flusher) {}

  /** What `put` would have to change, leaving hard links aside. A content that cannot be read counts as different. */
  difference(live: TreeNode, wanted: WantedNode): Difference {
    return differenceOf(this.flusher.forReading(), live, wanted);
  }

  /**
   * Runs `work` as one transaction, in which the caller may also change its own records. An edit may contain other
   * edits, but may not be inside any other transaction, since some of its effects have to follow the commit.
   */
  edit<T>({ program, continues = false, changes = 1, preserve = [] }: EditOptions, work: (tree: TreeEdit) => T): T {
    const parts = this.flusher.forWriting();
    const { store, saves, recorder } = parts;
    const isOutermost = this.effects === undefined;
    invariant(!isOutermost || !store.isInTransaction, 'a tree edit was begun inside another transaction');
    if (changes > 0) store.reserve.claim(changes * CHANGE_BYTES);
    const effects = this.effects ?? {
      preserved: new Set(),
      rewritten: new Set(),
      unlinked: new Set(),
      stale: [],
      events: [],
      running: new RunningFiles(parts),
      job: parts.attribution.ofEdit(program, continues),
    };
    for (const ino of preserve) {
      invariant(isOutermost, 'only an outermost tree edit can preserve files');
      saves.preserveAll(ino, program);
      effects.preserved.add(ino);
    }
    this.effects = effects;
    let result: T;
    try {
      result = store.transact(() => work(new Edit(parts, program, effects)));
    } catch (error) {
      // The cached ignore rules may come from a file that has just been rolled back.
      recorder.rulesChanged();
      throw error;
    } finally {
      if (isOutermost) this.effects = undefined;
    }
    if (isOutermost) this.afterCommit(parts, effects);
    return result;
  }

  /** Resolves once running programs see every edit so far, and watchers have been told. */
  async whenVisible(): Promise<void> {
    await Promise.all(this.invalidating);
  }

  private afterCommit({ inodes, saves, lookupCounts }: Parts, { rewritten, unlinked, stale, events }: Effects): void {
    for (const ino of rewritten) saves.discardDraft(ino);
    const isKnown = (ino: number): boolean => ino === ROOT_INODE || lookupCounts.has(ino);
    const cached = stale.filter(({ ino }) => isKnown(ino));
    const listener = this.listener();
    // A watch keeps its inode in the kernel's cache.
    const heard = listener ? audible(namedEvents(inodes, events), isKnown) : [];
    for (const ino of unlinked) lookupCounts.collect(ino);
    const invalidated = cached.length > 0 ? this.invalidate(cached) : undefined;
    this.delayVisibility(invalidated);
    if (heard.length > 0) this.delayVisibility(listener?.(heard, invalidated));
  }

  private delayVisibility(done: Promise<void> | undefined): void {
    if (!done) return;
    const forget = (): void => void this.invalidating.delete(done);
    this.invalidating.add(done);
    done.then(forget, forget);
  }
}

/** What an edit leaves to do once it has committed, by inode. */
interface Effects {
  readonly preserved: Set<number>;
  readonly rewritten: Set<number>;
  readonly unlinked: Set<number>;
  readonly stale: Invalidation[];
  readonly running: RunningFiles;
  readonly job: OpenJob;
  readonly events: EditEvent[];
}

/** False if that cannot be told without fetching a content, or if one cannot be read. */
function readAlike(contents: Contents, a: number, b: number): boolean {
  if (contents.areKnownEqual(a, b)) return true;
  if (!contents.isLocal(a) || !contents.isLocal(b)) return false;
  try {
    return sameBytes(contents, a, b);
  } catch (error) {
    if (isUnreadable(error) || codeOf(error) === 'BAD_DELTA') return false;
    throw error;
  }
}

function differenceOf({ archives: { contents }, saves }: Parts, live: TreeNode, wanted: WantedNode): Difference {
  if ((live.mode & S_IFMT) !== (wanted.mode & S_IFMT) || live.rdev !== wanted.rdev) return 'kind';
  if (!live.target.equals(wanted.target)) return 'kind';
  if (!readAlike(contents, live.content, wanted.content) || (live.ino && saves.draftOf(live.ino))) return 'content';
  const { sec, nsec } = wanted.mtime ?? live.mtime;
  const hasSameTime = sec === live.mtime.sec && nsec === live.mtime.nsec;
  return hasSameTime && sameOwnership(live, wanted) && sameXattrs(live.xattrs, wanted.xattrs) ? 'none' : 'attributes';
}

class Edit implements TreeEdit {
  private readonly staleBefore: number;

  constructor(
    private readonly parts: Parts,
    private readonly program: string,
    private readonly effects: Effects,
  ) {
    this.staleBefore = effects.stale.length;
  }

  get hasChanged(): boolean {
    return this.effects.stale.length > this.staleBefore;
  }

  put(dirent: DirEntry, wanted: WantedNode, { program = this.program, allLinks = false } = {}): number {
    const { inodes, trees } = this.parts;
    const ino = inodes.at(dirent)?.ino;
    if (ino === undefined) return this.create(dirent, wanted, { program });
    const live = trees.live(ino);
    const difference = differenceOf(this.parts, live, wanted);
    if (difference === 'none') return ino;
    if (difference === 'kind' || (!isFolder(live) && live.nlink > 1 && !allLinks)) {
      this.remove(dirent);
      return this.create(dirent, wanted, { program });
    }
    const { mode, uid, gid, xattrs, mtime = live.mtime } = wanted;
    if (difference === 'content') return this.write(ino, wanted, { program });
    this.setAttributes(ino, { mode, uid, gid, xattrs, mtime }, { program });
    return ino;
  }

  create(dirent: DirEntry, wanted: WantedNode, { program = this.program, inherit = false } = {}): number {
    const { archives, namespace } = this.parts;
    const { contents } = archives;
    const { mode, uid, gid, rdev, target, xattrs, content, mtime = now() } = wanted;
    contents.pin(contents.forFile(content));
    const inode = { mode, uid, gid, rdev, target, xattrs, mtime, ...contentFields(content, contents.get(content)) };
    const ino = namespace.make(dirent, inode, this.by(program), inherit ? undefined : 'exact');
    this.nameChanged(dirent);
    this.noteName('created', dirent, ino);
    return ino;
  }

  write(file: number, wanted: WantedNode, { program = this.program, evenIfIgnored = false } = {}): number {
    const { saves } = this.parts;
    const { mode, uid, gid, xattrs, content, mtime = now() } = wanted;
    const ino = this.inodeToOverwrite(this.effects.running.successorOf(file));
    saves.replace(ino, content, { mode, uid, gid, xattrs, mtime, ctime: now() }, this.by(program), evenIfIgnored);
    this.effects.rewritten.add(ino);
    this.effects.events.push({ kind: 'content', ino });
    this.effects.stale.push({ ino });
    return ino;
  }

  setAttributes(file: number, attributes: NodeAttributes, { program = this.program } = {}): void {
    const ino = this.effects.running.successorOf(file);
    this.parts.metadata.alter(ino, attributes, this.by(program));
    this.effects.events.push({ kind: 'attributes', ino });
    this.effects.stale.push({ ino });
  }

  link(file: number, dirent: DirEntry): void {
    const ino = this.effects.running.successorOf(file);
    this.parts.namespace.link(ino, dirent, this.by());
    this.nameChanged(dirent, ino);
    this.noteName('created', dirent, ino);
  }

  relink(dirent: DirEntry, target: number): void {
    const { inodes, namespace } = this.parts;
    const ino = this.effects.running.successorOf(target);
    const old = inodes.at(dirent)?.ino;
    if (old === undefined) throw new YoreError('ENOENT');
    if (old === ino) return;
    for (const file of [old, ino]) this.saveBeforeLosing(file);
    namespace.relink(dirent, ino);
    this.effects.unlinked.add(old);
    this.nameChanged(dirent, old);
    this.noteName('removed', dirent, old);
    this.noteName('created', dirent, ino);
    this.effects.stale.push({ ino });
  }

  rename(from: DirEntry, to: DirEntry): void {
    const { inodes, saves, namespace } = this.parts;
    const ino = inodes.at(from)?.ino;
    // What was closed under the old name belongs in that name's history.
    if (ino !== undefined && isFile(inodes.get(ino))) saves.saveCommitted(ino);
    namespace.rename(from, to, 'noreplace', this.by());
    this.nameChanged(from, ino);
    this.nameChanged(to);
    if (ino === undefined) return;
    this.noteName('removed', from, ino);
    this.noteName('created', to, ino);
  }

  remove(dirent: DirEntry): void {
    const { inodes, namespace } = this.parts;
    const ino = inodes.at(dirent)?.ino;
    if (ino === undefined) return;
    const inode = inodes.get(ino);
    if (isFile(inode)) this.saveBeforeLosing(ino);
    this.noteName('removed', dirent, ino);
    this.effects.unlinked.add(namespace.remove(dirent, isFolder(inode) ? 'folder' : 'other', this.by()));
    this.nameChanged(dirent, ino);
  }

  /** The file itself, or if it is running, a copy that has taken over all of its names. */
  private inodeToOverwrite(ino: number): number {
    this.saveBeforeLosing(ino);
    if (!this.effects.running.has(ino)) return ino;
    const copy = this.effects.running.makeSuccessor(ino);
    for (const dirent of this.parts.inodes.direntsOf(ino)) this.relink(dirent, copy);
    return copy;
  }

  private by(program = this.program): Author {
    return { program, job: this.effects.job };
  }

  private saveBeforeLosing(ino: number): void {
    const { saves } = this.parts;
    if (saves.draftOf(ino) && !this.effects.preserved.has(ino))
      throw new YoreError('EBUSY', 'a program is in the middle of writing the file');
    saves.saveCommitted(ino);
  }

  /** Any names that the inode has in the end get an event too, which is all that a watch on the inode itself hears. */
  private noteName(kind: 'created' | 'removed', { folder, name }: DirEntry, ino: number): void {
    const { events } = this.effects;
    events.push({ kind, folder, name, ino, type: this.parts.inodes.get(ino).mode & S_IFMT });
    if (kind === 'removed') events.push({ kind: 'attributes', ino });
  }

  /** `ino` is an inode whose link count or ctime has changed with the name. */
  private nameChanged({ folder, name }: DirEntry, ino?: number): void {
    this.effects.stale.push({ ino: folder, name });
    if (ino !== undefined) this.effects.stale.push({ ino });
  }
}
