import type { Flusher } from '../flush.js';
import { isFile, isFolder } from '../modes.js';
import type { DirEntry } from '../records/inodes.js';

/** Makes versions now of changes that would otherwise get theirs later. Call these outside any transaction. */
export class PendingSaves {
  constructor(private readonly flusher: Flusher) {}

  /** Makes a version of what has been closed or synced in each file that is still open. */
  saveCommitted(): void {
    this.flusher.forWriting().writers.saveCommitted();
  }

  /** Makes a version of what each open file holds now, synced or not. One that is being written anew keeps its last save. */
  saveOpenFiles(): void {
    this.flusher.forWriting().writers.saveCurrent();
  }

  /** Makes a version of what a program has written to one file so far, though it has not closed the file. */
  saveDraft(ino: number): void {
    const { saves } = this.flusher.forWriting();
    if (saves.draftOf(ino)) saves.saveInterim(ino);
  }

  /** For a volume that has been unmounted: saves every file that was still open, since no release will come. */
  finish(): void {
    this.flusher.forReading().writers.finish();
  }

  /** Records a name that was ignored when it last changed and no longer is. Otherwise that waits for its next change. */
  recordUnignored(dirent: DirEntry): void {
    const { store, inodes, recorder, saves } = this.flusher.forReading();
    const ino = inodes.at(dirent)?.ino;
    if (!ino || !inodes.get(ino).unrecorded || !recorder.isTracked(dirent, inodes.get(ino))) return;
    this.flusher.forWriting();
    store.transact(() => {
      if (isFile(inodes.get(ino))) saves.saveCommitted(ino);
      else if (isFolder(inodes.get(ino))) recorder.recordFoldersDownTo(ino, recorder.change());
      else recorder.arrived(dirent, ino, inodes.update(ino, { unrecorded: false }), recorder.change());
    });
  }
}
