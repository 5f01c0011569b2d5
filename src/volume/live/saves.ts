import { type Contents, EMPTY } from '../../archive/contents.js';
import { Draft } from '../../archive/draft.js';
import { messageOf, YoreError } from '../../errors.js';
import { microsOf, now } from '../../os/clock.js';
import type { Timestamp } from '../file-system.js';
import type { VersionRecorder } from '../history/version-recorder.js';
import { changedInode, type Inode, type Inodes } from '../records/inodes.js';
import { type Author, NOBODY } from '../records/open-jobs.js';
import type { Settings } from '../records/settings.js';
import { requireLocal } from '../../archive/materialize.js';

/** A file's uncommitted changes: the draft of its bytes, and the times that go with them. */
export interface OpenDraft {
  draft: Draft;
  mtime: Timestamp;
  ctime: Timestamp;
  /** True if the draft did not start from the inode's content: the file was emptied, or had an interim version. */
  rewrites: boolean;
  /** True if the draft began by emptying the file, and history still shows the content from before that. */
  replaces: boolean;
  /** Who last changed it. Its version is credited to them, whoever causes that version to be made. */
  author: Author;
}

/**
 * Carries out the three steps by which a change to a file becomes a version. `Writers` decides when to take them.
 *
 * 1. `draftToChange` opens a draft. Readers of the file see the draft, but a crash discards it.
 * 2. `commit` makes the draft the inode's content, which survives a crash. The inode is marked `unversioned`, so that
 * recovery would take the last step.
 * 3. `saveCommitted` has `VersionRecorder` make a version of that content.
 *
 * | Method          | Makes a version of                                                                        |
 * | --------------- | ----------------------------------------------------------------------------------------- |
 * | `saveCommitted` | The committed content. A draft stays open                                                 |
 * | `save`          | The draft, which it commits in the same transaction                                       |
 * | `saveInterim`   | The draft, which stays open, and uncommitted unless it only appends                       |
 * | `preserve`      | The committed content and, if asked, the draft, before another program destroys them      |
 * | `preserveAll`   | Both, even if the file is ignored                                                         |
 */
export class Saves {
  private readonly drafts = new Map<number, OpenDraft>();
  /**
   * Files whose unversioned content was committed by a close or a rename, as opposed to an fsync. That content must
   * become a version before it is overwritten.
   */
  private readonly closed = new Set<number>();
  /**
   * Files whose logged saves (see `CoalescedWrites`) could not be applied. Applying them later would overwrite any new
   * change.
   */
  private readonly frozen = new Set<number>();
  /** Who wrote each unversioned content. The inode has only the job's number, which is enough after a crash. */
  private readonly committedBy = new Map<number, Author>();

  constructor(
    private readonly inodes: Inodes,
    private readonly contents: Contents,
    private readonly recorder: VersionRecorder,
    private readonly settings: Settings,
  ) {}

  /** Whether the policy is `write`, under which every write call makes a version. */
  get isByWrite(): boolean {
    return this.settings.values.policy === 'write';
  }

  draftOf(ino: number): OpenDraft | undefined {
    return this.drafts.get(ino);
  }

  /**
   * Returns the file's draft, opening one if need be, and sets its times to `time`. With `emptying`, a new draft starts
   * empty and does not refer to the old content. Without it, this throws `NotReady` if that content is evicted.
   */
  draftToChange(ino: number, emptying = false, time = now()): Draft {
    this.checkNotFrozen(ino);
    let open = this.drafts.get(ino);
    if (!open) {
      const { content } = this.inodes.get(ino);
      const draft = new Draft(this.contents, emptying ? EMPTY : requireLocal(this.contents, content));
      const replaces = emptying && content !== EMPTY;
      this.drafts.set(ino, (open = { draft, mtime: time, ctime: time, rewrites: replaces, replaces, author: NOBODY }));
    }
    open.mtime = open.ctime = time;
    return open.draft;
  }

  /** Names the author of a file's draft, if it has one. */
  credit(ino: number, author: Author): void {
    const open = this.drafts.get(ino);
    if (open) open.author = author;
  }

  /** Names another author for a file's committed content, unless that is a version already. */
  creditCommitted(ino: number, author: Author): void {
    if (this.committedBy.has(ino)) this.committedBy.set(ino, author);
  }

  /** Throws `NotReady` if the file's content is evicted. */
  requireLocal(ino: number): void {
    requireLocal(this.contents, this.inodes.get(ino).content);
  }

  /** Whether the file's draft, if it has one, leaves all the committed bytes as they are. */
  onlyAppends(ino: number): boolean {
    const open = this.drafts.get(ino);
    return !open || (open.draft.onlyGrew && !open.rewrites);
  }

  /** Pins a content until the file's draft is committed, so that the draft can refer to it. */
  borrow(ino: number, content: number): void {
    const { borrowed } = this.inodes.get(ino);
    if (content === EMPTY || borrowed.includes(content)) return;
    this.contents.store.transact(() => {
      this.contents.pin(content);
      this.inodes.update(ino, { borrowed: [...borrowed, content] });
    });
  }

  /** Takes a new moment for a close that is committed later. If the close is past, `time` is its wall-clock time. */
  nextMoment(time?: number): number {
    return this.recorder.clock.next(time);
  }

  /**
   * Makes the file's draft, if it has one, the inode's content, so that it survives a crash. The version that is made
   * of it later is dated now, or at `moment`, which comes from `nextMoment`. Call it outside any transaction.
   */
  commit(ino: number, by: 'close' | 'sync', moment?: number): void {
    this.commitDraft(ino, moment, () => undefined);
    if (by === 'close' && this.inodes.get(ino).unversioned) this.closed.add(ino);
  }

  /** Commits the draft, and makes a version if the file has changed. Call it outside any transaction. */
  save(ino: number, moment?: number): void {
    this.commitDraft(ino, moment, () => this.saveCommitted(ino));
    this.closed.delete(ino);
  }

  /**
   * Makes a version of the file's committed content, unless it is one already. An open draft stays open. `program` is
   * named if the one that wrote the content is not known.
   */
  saveCommitted(ino: number, program = ''): void {
    const inode = this.inodes.get(ino);
    if (inode.unversioned || (inode.unrecorded && this.isTracked(ino, inode))) this.record(ino, { program }, false);
  }

  /**
   * Makes sure that a file's committed content and its draft are in history, even if the file is ignored. Call it
   * outside any transaction.
   */
  preserveAll(ino: number, program: string): void {
    if (this.isRecorded(ino)) return this.preserve(ino, true);
    // A new file that is still being written gets an empty version first, which is its writer's work.
    const creator = this.inodes.get(ino).unrecorded ? undefined : this.drafts.get(ino)?.author;
    this.record(ino, creator ?? { program }, true);
    if (this.drafts.has(ino)) this.recordDraft(ino, true);
  }

  /** Replaces a file's content and attributes, and makes a version. The caller must then discard any open draft. */
  replace(
    ino: number,
    content: number,
    changes: Partial<Inode> & Pick<Inode, 'mtime' | 'ctime'>,
    author: Author,
    evenIfIgnored = false,
  ): void {
    this.checkNotFrozen(ino);
    this.contents.store.transact(() => {
      this.inodes.update(ino, changes);
      this.setContent(ino, content, changes, this.nextMoment(), author);
      this.unpinBorrowed(ino);
      this.saveCommitted(ino);
      if (evenIfIgnored && !this.isRecorded(ino)) this.record(ino, author, true);
    });
  }

  /**
   * Makes an interim version: one of a draft that is still being written. A draft that only appends is also committed.
   * Otherwise the inode keeps its last saved content, so that a crash restores that and not half of a rewrite.
   */
  saveInterim(ino: number): void {
    if (this.onlyAppends(ino)) return this.save(ino);
    this.recordDraft(ino, false);
  }

  /**
   * Makes the latest version of an open file show what a reader sees, and returns true. But if the file was emptied to be
   * written anew, it shows the committed content, since half of the new one is of no use. An ignored file gets none.
   */
  saveCurrent(ino: number): boolean {
    const open = this.drafts.get(ino);
    const inode = this.inodes.get(ino);
    if (!this.isTracked(ino, changedInode(inode, { size: open?.draft.size }))) return false;
    if (open?.replaces) this.saveCommitted(ino);
    else this.saveInterim(ino);
    return !open?.replaces;
  }

  /**
   * Makes versions of a file that is about to lose bytes: one of its committed content, and with `withDraft` one of its
   * draft. A draft that only appends includes the committed bytes, so one version serves for both. Call it outside any
   * transaction.
   */
  preserve(ino: number, withDraft: boolean): void {
    const savesDraft = withDraft && (this.drafts.get(ino)?.draft.size ?? 0) > 0;
    if (!savesDraft || !this.onlyAppends(ino)) this.saveCommitted(ino);
    if (savesDraft) this.saveInterim(ino);
    this.closed.delete(ino);
  }

  /** Takes a file back to its committed content. */
  discardDraft(ino: number): void {
    this.drafts.get(ino)?.draft.close(false);
    this.drafts.delete(ino);
  }

  /** Discards a file's draft, and also forgets that its content was committed by a close. */
  drop(ino: number): void {
    this.discardDraft(ino);
    this.closed.delete(ino);
    this.committedBy.delete(ino);
  }

  /** Deletes an inode that has no name, and that the driver no longer refers to. */
  remove(ino: number): void {
    this.drop(ino);
    this.contents.store.transact(() => {
      this.unpinBorrowed(ino);
      this.contents.unpin(this.inodes.get(ino).content);
      this.inodes.remove(ino);
    });
  }

  /**
   * Finishes what a crash interrupted for one of `Inodes.unfinished`: deletes an orphan, or makes the missing version.
   */
  recover(ino: number): void {
    const inode = this.inodes.get(ino);
    if (inode.nlink === 0) return this.remove(ino);
    this.contents.store.transact(() => {
      // Format 1 did not record the moment of a commit, but the file's last change came just before it.
      const committedAt = inode.unversioned ? inode.committedAt || this.nextMoment(microsOf(inode.ctime)) : 0;
      this.unpinBorrowed(ino);
      // If the latest version is an interim one, this adds the content that the crash restored as a newer version.
      this.inodes.update(ino, { unversioned: true, committedAt });
      this.saveCommitted(ino);
    });
  }

  /** Refuses every change to a file's bytes until the volume is opened again. Readers still see its draft. */
  freeze(ino: number, cause: unknown): void {
    this.frozen.add(ino);
    this.contents.store.log(`inode ${ino} is read-only until its last saves can be finished: ${messageOf(cause)}`);
  }

  private checkNotFrozen(ino: number): void {
    if (this.frozen.size === 0 || !this.frozen.has(ino)) return;
    const advice = "run 'yore check --repair' or free some space, then mount again";
    throw new YoreError('DAMAGED', `the last saves of inode ${ino} could not be finished: ${advice}`);
  }

  /** Whether a file was ignored at its last save, and is not ignored now. */
  private isNewlyTracked(ino: number): boolean {
    const inode = this.inodes.get(ino);
    return inode.unrecorded && !inode.unversioned && this.isTracked(ino, inode);
  }

  private isRecorded(ino: number): boolean {
    const inode = this.inodes.get(ino);
    return this.inodes.direntsOf(ino, inode).every((dirent) => this.recorder.isRecorded(dirent, inode));
  }

  private isTracked(ino: number, inode: Inode): boolean {
    return this.inodes.direntsOf(ino, inode).some((dirent) => this.recorder.isTracked(dirent, inode));
  }

  /** Makes a version of the draft without committing it, and continues with a new draft based on that version. */
  private recordDraft(ino: number, force: boolean): void {
    this.checkNotFrozen(ino);
    const open = this.drafts.get(ino)!;
    const content = this.contents.store.transact(() => {
      this.saveCommitted(ino);
      const sealed = open.draft.seal(this.isByWrite);
      this.contents.pin(sealed);
      this.unpinBorrowed(ino);
      const inode = this.inodes.update(ino, { borrowed: [sealed] });
      this.recorder.saved(
        ino,
        { ...inode, content: sealed, size: open.draft.size, mtime: open.mtime },
        this.recorder.change(open.author),
        force,
      );
      return sealed;
    });
    open.draft.close(true);
    open.draft = new Draft(this.contents, content);
    open.rewrites = true;
    open.replaces = false;
  }

  /**
   * Makes a version of the inode's content, credited to whoever committed it, or else to `fallback`. With `force`, does
   * so under ignored names too.
   */
  private record(ino: number, fallback: Author, force: boolean): void {
    const inode = this.inodes.get(ino);
    const author = inode.unversioned
      ? (this.committedBy.get(ino) ?? { ...fallback, job: this.recorder.jobs.numbered(inode.committedBy) })
      : fallback;
    this.contents.store.transact(() => {
      const kept = this.recorder.saved(ino, inode, this.recorder.changeAtCommit(ino, inode, author), force);
      // Switch to an equal content that history holds already, unless an open draft refers to the present one.
      if (kept !== undefined && kept !== inode.content && !this.drafts.has(ino)) this.setContent(ino, kept, inode, 0);
      this.inodes.update(ino, { unversioned: false, committedAt: 0, committedBy: 0, unrecorded: kept === undefined });
      this.setCommitter(ino, undefined);
    });
  }

  /** Commits the draft, and runs `then` in the same transaction. If either fails, the draft stays open. */
  private commitDraft(ino: number, moment: number | undefined, then: () => void): void {
    const open = this.drafts.get(ino);
    this.checkNotFrozen(ino);
    if (!open) return then();
    const appends = this.onlyAppends(ino);
    // First make a version of closed content that the draft overwrites, or of a file that is no longer ignored.
    if ((this.closed.has(ino) && !appends) || this.isNewlyTracked(ino)) this.saveCommitted(ino);
    this.drafts.delete(ino);
    try {
      this.contents.store.transact(() => {
        this.setContent(ino, open.draft.seal(this.isByWrite), open, moment ?? this.nextMoment(), open.author);
        this.unpinBorrowed(ino);
        then();
      });
    } catch (error) {
      this.drafts.set(ino, open);
      throw error;
    }
    // After an append, the new content includes the bytes of the last close, which are still not a version, so the
    // file stays in `closed`.
    if (!appends) this.closed.delete(ino);
    open.draft.close(true);
  }

  /** Points the inode at a content, and moves its pin there. `committedAt` is 0 if the content is a version already. */
  private setContent(
    ino: number,
    content: number,
    { mtime, ctime }: Pick<Inode, 'mtime' | 'ctime'>,
    committedAt: number,
    author?: Author,
  ): void {
    const unversioned = committedAt > 0;
    const old = this.inodes.get(ino).content;
    const { data, tally } = this.contents.get(content);
    const committedBy = this.recorder.jobs.numberOf(author?.job);
    if (author) this.setCommitter(ino, author);
    this.inodes.update(ino, {
      mtime,
      ctime,
      unversioned,
      committedAt,
      committedBy,
      content,
      size: data.length,
      holes: tally.holes,
    });
    if (content === old) return;
    this.contents.pin(this.contents.forFile(content));
    this.contents.unpin(old);
  }

  /** Changes `committedBy` as a part of the open transaction. */
  private setCommitter(ino: number, author: Author | undefined): void {
    const { committedBy } = this;
    const set = (value: Author | undefined): unknown => (value ? committedBy.set(ino, value) : committedBy.delete(ino));
    const before = committedBy.get(ino);
    this.contents.store.onRollback(() => set(before));
    set(author);
  }

  private unpinBorrowed(ino: number): void {
    const { borrowed } = this.inodes.get(ino);
    if (borrowed.length === 0) return;
    this.inodes.update(ino, { borrowed: [] });
    for (const content of borrowed) this.contents.unpin(content);
  }
}
