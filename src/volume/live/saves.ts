import { type Contents, EMPTY } from '../../archive/contents.js';
import { Draft } from '../../archive/draft.js';
import { messageOf, YoreError } from '../../errors.js';
import { microsOf, now } from '../../os/clock.js';
import type { Timestamp } from '../file-system.js';
import type { VersionRecorder } from '../history/version-recorder.js';
import type { Inode, Inodes } from '../records/inodes.js';
import type { Settings } from '../records/settings.js';

/** The changes to a file that its inode does not hold yet. */
export interface Edit {
  draft: Draft;
  mtime: Timestamp;
  ctime: Timestamp;
  /** Whether the draft began as something other than the inode's content. */
  rewrites: boolean;
}

/**
 * The steps by which a change to a file becomes a version. It is first an edit, which a crash undoes. Committing makes
 * it the file's content, marked as unversioned so that a recovery would finish the job. Saving makes it a version.
 */
export class Saves {
  private readonly edits = new Map<number, Edit>();
  /** Files whose unversioned content is that of a close or a rename, and so must not be overwritten unsaved. */
  private readonly closed = new Set<number>();
  /** Files with logged saves that could not be played. A change would be overwritten when they are. */
  private readonly frozen = new Set<number>();

  constructor(
    private readonly inodes: Inodes,
    private readonly contents: Contents,
    private readonly recorder: VersionRecorder,
    private readonly settings: Settings,
  ) {}

  /** Whether every write is a version. */
  get isByWrite(): boolean {
    return this.settings.values.policy === 'write';
  }

  editOf(ino: number): Edit | undefined {
    return this.edits.get(ino);
  }

  /** The draft to make a change in. The file's times move on. Emptying a file needs nothing of its old content. */
  change(ino: number, emptying = false, time = now()): Draft {
    this.checkNotFrozen(ino);
    let edit = this.edits.get(ino);
    if (!edit) {
      const { content } = this.inodes.get(ino);
      const draft = new Draft(this.contents, emptying ? EMPTY : content);
      this.edits.set(ino, (edit = { draft, mtime: time, ctime: time, rewrites: emptying && content !== EMPTY }));
    }
    edit.mtime = edit.ctime = time;
    return edit.draft;
  }

  /** Whether the file's edit, if it has one, leaves all its committed bytes as they are. */
  onlyAppends(ino: number): boolean {
    const edit = this.edits.get(ino);
    return !edit || (edit.draft.onlyGrew && !edit.rewrites);
  }

  /** Keeps a content alive until the file's edit is committed, so that its draft can refer to it. */
  borrow(ino: number, content: number): void {
    const { borrowed } = this.inodes.get(ino);
    if (content === EMPTY || borrowed.includes(content)) return;
    this.contents.store.transact(() => {
      this.contents.pin(content);
      this.inodes.update(ino, { borrowed: [...borrowed, content] });
    });
  }

  /** A moment for a close that is committed later. `time` is the wall clock's at the close, if that is past. */
  stamp(time?: number): number {
    return this.recorder.clock.next(time);
  }

  /**
   * Makes the file's edit, if it has one, survive a crash. Its version will have this moment, or that from `stamp`.
   * Call it outside any transaction.
   */
  commit(ino: number, by: 'close' | 'sync', moment?: number): void {
    this.commitEdit(ino, moment, () => undefined);
    if (by === 'close' && this.inodes.get(ino).unversioned) this.closed.add(ino);
  }

  /** Commits, and makes a version if the file has changed. Call it outside any transaction. */
  save(ino: number, program = '', moment?: number): void {
    this.commitEdit(ino, moment, () => this.saveCommitted(ino, program));
    this.closed.delete(ino);
  }

  /** Makes a version of the file's committed content, if that is none yet. An edit under way goes on. */
  saveCommitted(ino: number, program = ''): void {
    const inode = this.inodes.get(ino);
    if (inode.unversioned || (inode.unrecorded && this.isTracked(ino, inode))) this.record(ino, program, false);
  }

  /** Makes sure that what a file holds now is a version, even if it is ignored. Call it outside any transaction. */
  preserveAll(ino: number, program: string): void {
    if (this.isRecorded(ino)) return this.preserve(ino, program, true);
    this.record(ino, program, true);
    if (this.edits.has(ino)) this.recordDraft(ino, program, true);
  }

  /** Gives a file another content and attributes, as a save. An edit under way is the caller's to undo afterwards. */
  replace(
    ino: number,
    content: number,
    changes: Partial<Inode> & Pick<Inode, 'mtime' | 'ctime'>,
    program: string,
    evenIfIgnored = false,
  ): void {
    this.checkNotFrozen(ino);
    this.contents.store.transact(() => {
      this.inodes.update(ino, changes);
      this.setContent(ino, content, changes, this.stamp());
      this.giveBack(ino);
      this.saveCommitted(ino, program);
      if (evenIfIgnored && !this.isRecorded(ino)) this.record(ino, program, true);
    });
  }

  /**
   * Makes a version of an edit that is still under way. Unless it only appends, the file keeps its last saved content
   * for a crash to fall back on: half of a rewrite is worse than none.
   */
  saveInterim(ino: number, program = ''): void {
    if (this.onlyAppends(ino)) return this.save(ino, program);
    this.recordDraft(ino, program, false);
  }

  /**
   * Makes versions of a file that is about to lose bytes: of its committed content, and with `withDraft` of its edit
   * too. An edit that only appends holds the committed bytes, so one version does for both. Call it outside any transaction.
   */
  preserve(ino: number, program: string, withDraft: boolean): void {
    const savesDraft = withDraft && (this.edits.get(ino)?.draft.size ?? 0) > 0;
    if (!savesDraft || !this.onlyAppends(ino)) this.saveCommitted(ino, program);
    if (savesDraft) this.saveInterim(ino, program);
    this.closed.delete(ino);
  }

  /** Takes a file back to its committed content. */
  discardDraft(ino: number): void {
    this.edits.get(ino)?.draft.close(false);
    this.edits.delete(ino);
  }

  /** Forgets the edit of a file that is about to be removed. */
  drop(ino: number): void {
    this.discardDraft(ino);
    this.closed.delete(ino);
  }

  /** Deletes an inode that has no name and no user. */
  remove(ino: number): void {
    this.drop(ino);
    this.contents.store.transact(() => {
      this.giveBack(ino);
      this.contents.unpin(this.inodes.get(ino).content);
      this.inodes.remove(ino);
    });
  }

  /** Finishes what a crash interrupted for one unsettled inode. */
  recover(ino: number): void {
    const inode = this.inodes.get(ino);
    if (inode.nlink === 0) return this.remove(ino);
    this.contents.store.transact(() => {
      // Format 1 did not record the moment of a commit, but the file's last change came just before it.
      const committedAt = inode.unversioned ? inode.committedAt || this.stamp(microsOf(inode.ctime)) : 0;
      this.giveBack(ino);
      // After an interim version, this makes the content that the file fell back on the latest again.
      this.inodes.update(ino, { unversioned: true, committedAt });
      this.saveCommitted(ino);
    });
  }

  /** Refuses every change to a file's bytes until the volume is opened again. Its edit goes on being shown. */
  freeze(ino: number, cause: unknown): void {
    this.frozen.add(ino);
    this.contents.store.log(`inode ${ino} is read-only until its last saves can be finished: ${messageOf(cause)}`);
  }

  private checkNotFrozen(ino: number): void {
    if (this.frozen.size === 0 || !this.frozen.has(ino)) return;
    const advice = "run 'yore check --repair' or free some space, then mount again";
    throw new YoreError('DAMAGED', `the last saves of inode ${ino} could not be finished: ${advice}`);
  }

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

  private recordDraft(ino: number, program: string, force: boolean): void {
    this.checkNotFrozen(ino);
    const edit = this.edits.get(ino)!;
    const content = this.contents.store.transact(() => {
      this.saveCommitted(ino, program);
      const sealed = edit.draft.seal(this.isByWrite);
      this.contents.pin(sealed);
      this.giveBack(ino);
      const inode = this.inodes.update(ino, { borrowed: [sealed] });
      this.recorder.saved(
        ino,
        { ...inode, content: sealed, size: edit.draft.size, mtime: edit.mtime },
        this.recorder.change(program),
        force,
      );
      return sealed;
    });
    edit.draft.close(true);
    edit.draft = new Draft(this.contents, content);
    edit.rewrites = true;
  }

  private record(ino: number, program: string, force: boolean): void {
    const inode = this.inodes.get(ino);
    this.contents.store.transact(() => {
      const kept = this.recorder.saved(ino, inode, this.recorder.changeAtCommit(ino, inode, program), force);
      // A draft refers to the content that it began with.
      if (kept !== undefined && kept !== inode.content && !this.edits.has(ino)) this.setContent(ino, kept, inode, 0);
      this.inodes.update(ino, { unversioned: false, committedAt: 0, unrecorded: kept === undefined });
    });
  }

  private commitEdit(ino: number, moment: number | undefined, then: () => void): void {
    const edit = this.edits.get(ino);
    this.checkNotFrozen(ino);
    if (!edit) return then();
    const appends = this.onlyAppends(ino);
    // What was saved while the file was ignored gets its version now, if it no longer is.
    if ((this.closed.has(ino) && !appends) || this.isNewlyTracked(ino)) this.saveCommitted(ino);
    this.edits.delete(ino);
    try {
      this.contents.store.transact(() => {
        this.setContent(ino, edit.draft.seal(this.isByWrite), edit, moment ?? this.stamp());
        this.giveBack(ino);
        then();
      });
    } catch (error) {
      this.edits.set(ino, edit);
      throw error;
    }
    // After an append, the content still holds the closed save, which is no version yet.
    if (!appends) this.closed.delete(ino);
    edit.draft.close(true);
  }

  /** `committedAt` is 0 for a content that is a version already. */
  private setContent(
    ino: number,
    content: number,
    { mtime, ctime }: Pick<Inode, 'mtime' | 'ctime'>,
    committedAt: number,
  ): void {
    const unversioned = committedAt > 0;
    const old = this.inodes.get(ino).content;
    const { data, tally } = this.contents.get(content);
    this.inodes.update(ino, { mtime, ctime, unversioned, committedAt, content, size: data.length, holes: tally.holes });
    if (content === old) return;
    this.contents.pin(this.contents.byValue(content));
    this.contents.unpin(old);
  }

  private giveBack(ino: number): void {
    const { borrowed } = this.inodes.get(ino);
    if (borrowed.length === 0) return;
    this.inodes.update(ino, { borrowed: [] });
    for (const content of borrowed) this.contents.unpin(content);
  }
}
