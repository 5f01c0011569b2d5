import type { Store } from '../../store/store.js';
import { now } from '../../os/clock.js';
import type { AttributeChanges, Attributes, Timestamp } from '../file-system.js';
import type { VersionRecorder } from '../history/version-recorder.js';
import type { Inode, Inodes } from '../records/inodes.js';
import { type Author, NOBODY } from '../records/open-jobs.js';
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
    const open = this.saves.draftOf(ino);
    const { mode, nlink, uid, gid, rdev, atime } = inode;
    const { mtime, ctime } = open ?? inode;
    const size = isFolder(inode) ? FOLDER_BYTES : (open?.draft.size ?? (inode.size || inode.target.length));
    const filled = open ? open.draft.filledBytes : isFile(inode) || isFolder(inode) ? size - inode.holes : 0;
    return { ino, mode, nlink, uid, gid, rdev, size, blocks: blocksOf(filled), atime, mtime, ctime };
  }

  /** Applies a setattr request, except for a change of size, which `Handles.resize` makes. */
  set(ino: number, { mode, uid, gid, atime, mtime }: AttributeChanges, author: Author): void {
    const inode = this.inodes.get(ino);
    const open = this.saves.draftOf(ino);
    const time = now();
    const changes = {
      mode: mode === undefined ? inode.mode : (inode.mode & S_IFMT) | (mode & PERMISSIONS),
      uid: uid ?? inode.uid,
      gid: gid ?? inode.gid,
      atime: atime === undefined ? inode.atime : resolve(atime, time),
      // While a draft is open the mtime is set on it, so that a crash cannot leave the old bytes with the new time.
      mtime: mtime === undefined || open ? inode.mtime : resolve(mtime, time),
    };
    const onlySetsTimes = open !== undefined && (mode ?? uid ?? gid) === undefined;
    if (onlySetsTimes) this.store.deferJournal(() => this.alter(ino, changes, author, time));
    else this.alter(ino, changes, author, time);
    if (open && mtime !== undefined) open.mtime = resolve(mtime, time);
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
    if (mode !== inode.mode || xattrs !== inode.xattrs) this.alter(ino, { mode, xattrs }, NOBODY);
  }

  /** Changes an inode's attributes, and records the change in history. */
  alter(ino: number, changes: Partial<Inode>, author: Author, ctime = now()): void {
    const open = this.saves.draftOf(ino);
    this.store.transact(() => {
      const inode = this.inodes.update(ino, Object.assign({ ctime }, changes));
      // If a save is under way, history gets the new attributes with that version.
      if (!open && !inode.unversioned) this.recorder.attributesChanged(ino, inode, this.recorder.change(author));
    });
    if (open) open.ctime = ctime;
  }
}
