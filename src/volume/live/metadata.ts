import type { Store } from '../../store/store.js';
import { now } from '../../os/clock.js';
import type { AttributeChanges, Attributes, Timestamp } from '../file-system.js';
import type { VersionRecorder } from '../history/version-recorder.js';
import type { Inode, Inodes } from '../records/inodes.js';
import { blocksOf, isFile, isFolder, PERMISSIONS, S_IFMT, S_ISGID, S_ISUID, S_IXGRP } from '../modes.js';
import type { Saves } from './saves.js';
import { CAPABILITY, findXattr, withoutXattr } from '../xattrs.js';

const FOLDER_BYTES = 4096;
/** Times are kept within what a record's 53 bits hold: some 140 million years either way. */
const MAX_SECONDS = 2 ** 52 - 1;

function resolve(time: Timestamp | 'now', present: Timestamp): Timestamp {
  return time === 'now' ? present : { sec: Math.max(-MAX_SECONDS, Math.min(MAX_SECONDS, time.sec)), nsec: time.nsec };
}

/** The attributes of live inodes: everything about them but their bytes and names. */
export class Metadata {
  constructor(
    private readonly store: Store,
    private readonly inodes: Inodes,
    private readonly saves: Saves,
    private readonly recorder: VersionRecorder,
  ) {}

  attributes(ino: number): Attributes {
    const inode = this.inodes.get(ino);
    const edit = this.saves.editOf(ino);
    const { mode, nlink, uid, gid, rdev, atime } = inode;
    const { mtime, ctime } = edit ?? inode;
    const size = isFolder(inode) ? FOLDER_BYTES : (edit?.draft.size ?? (inode.size || inode.target.length));
    const filled = edit ? edit.draft.filledBytes : isFile(inode) || isFolder(inode) ? size - inode.holes : 0;
    return { ino, mode, nlink, uid, gid, rdev, size, blocks: blocksOf(filled), atime, mtime, ctime };
  }

  /** Applies all but a change of size. */
  set(ino: number, { mode, uid, gid, atime, mtime }: AttributeChanges, program: string): void {
    const inode = this.inodes.get(ino);
    const edit = this.saves.editOf(ino);
    const time = now();
    const changes = {
      mode: mode === undefined ? inode.mode : (inode.mode & S_IFMT) | (mode & PERMISSIONS),
      uid: uid ?? inode.uid,
      gid: gid ?? inode.gid,
      atime: atime === undefined ? inode.atime : resolve(atime, time),
      // An edit's time goes with its bytes, so that a crash cannot leave the old bytes with the new time.
      mtime: mtime === undefined || edit ? inode.mtime : resolve(mtime, time),
    };
    const onlyDatesEdit = edit !== undefined && (mode ?? uid ?? gid) === undefined;
    if (onlyDatesEdit) this.store.deferJournal(() => this.alter(ino, changes, program, time));
    else this.alter(ino, changes, program, time);
    if (edit && mtime !== undefined) edit.mtime = resolve(mtime, time);
  }

  hasPrivileges(ino: number): boolean {
    const { mode, xattrs } = this.inodes.get(ino);
    return (mode & (S_ISUID | S_ISGID)) !== 0 || findXattr(xattrs, CAPABILITY) !== undefined;
  }

  dropPrivileges(ino: number): void {
    const inode = this.inodes.get(ino);
    if (isFolder(inode)) return;
    const mode = inode.mode & ~(S_ISUID | (inode.mode & S_IXGRP ? S_ISGID : 0));
    const xattrs = findXattr(inode.xattrs, CAPABILITY) ? withoutXattr(inode.xattrs, CAPABILITY) : inode.xattrs;
    if (mode !== inode.mode || xattrs !== inode.xattrs) this.alter(ino, { mode, xattrs }, '');
  }

  alter(ino: number, changes: Partial<Inode>, program: string, ctime = now()): void {
    const edit = this.saves.editOf(ino);
    this.store.transact(() => {
      const inode = this.inodes.update(ino, Object.assign({ ctime }, changes));
      // A file in mid-save shows history its attributes when it is saved.
      if (!edit && !inode.unversioned) this.recorder.altered(ino, inode, this.recorder.change(program));
    });
    if (edit) edit.ctime = ctime;
  }
}
