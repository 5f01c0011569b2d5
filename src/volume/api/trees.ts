import type { TimeSlicer } from '../../async/time-slicer.js';
import { isLoss, isLossAt } from '../check/repair-marks.js';
import type { Name } from '../file-system.js';
import type { Flusher } from '../flush.js';
import { Folding } from '../history/ignore/folding.js';
import type { Fold, Foldable } from '../history/ignore/folds.js';
import type { IgnoreWarning } from '../history/ignores.js';
import type { LiveNode, TreeNode } from '../history/tree-reader.js';
import { isFolder } from '../modes.js';
import { namesIn } from '../paths.js';
import type { DirEntry } from '../records/inodes.js';
import { inodeKey } from '../records/well-known-nodes.js';

/** Reads the live tree, or the tree at a moment. Paths are from the root. */
export class Trees {
  constructor(private readonly flusher: Flusher) {}

  /** The node at a path now, with the bytes that were last closed or synced, or at a moment. */
  find(path: Name): LiveNode | undefined;
  find(path: Name, moment: number | undefined): TreeNode | undefined;
  find(path: Name, moment?: number): TreeNode | undefined {
    return this.flusher.forReading().trees.find(path, moment);
  }

  /** A child of a live or past folder, in the same tree. */
  child(folder: LiveNode, name: Name): LiveNode | undefined;
  child(folder: TreeNode, name: Name): TreeNode | undefined;
  child(folder: TreeNode, name: Name): TreeNode | undefined {
    return this.flusher.forReading().trees.child(folder, name);
  }

  /** All of them, in the order of their names. A node that is no folder has none. */
  children(folder: LiveNode): Generator<[Name, LiveNode]>;
  children(folder: TreeNode): Generator<[Name, TreeNode]>;
  children(folder: TreeNode): Generator<[Name, TreeNode]> {
    return this.flusher.forReading().trees.children(folder);
  }

  /** The names in a live folder, without reading their inodes. */
  names(folder: number): Name[] {
    return Array.from(this.flusher.forReading().inodes.entries(folder).entries(), ([name]) => name);
  }

  isEmpty(folder: number): boolean {
    return this.flusher.forReading().inodes.entries(folder).isEmpty;
  }

  /** Throws DAMAGED if the inode does not exist. */
  live(ino: number): LiveNode {
    return this.flusher.forReading().trees.live(ino);
  }

  /** Undefined if the inode has been freed. One that is deleted but still open has an `nlink` of 0. */
  findInode(ino: number): LiveNode | undefined {
    const { inodes, trees } = this.flusher.forReading();
    return inodes.find(ino) && trees.live(ino);
  }

  at(dirent: DirEntry): LiveNode | undefined {
    const { inodes, trees } = this.flusher.forReading();
    const entry = inodes.at(dirent);
    return entry && trees.live(entry.ino);
  }

  /** The folder and last name of a path, which need not exist. Undefined for the root, or if the folder is missing. */
  direntOf(path: Name): DirEntry | undefined {
    const names = namesIn(path);
    const name = names.pop();
    const folder = this.find(names.join('/'));
    return name !== undefined && folder && isFolder(folder) ? { folder: folder.ino, name } : undefined;
  }

  /** The path of an inode's first name. */
  pathOf(ino: number): Name {
    return this.flusher.forReading().inodes.pathOf(ino);
  }

  /** Every name that an inode has, its first name first. */
  direntsOf(ino: number): DirEntry[] {
    return this.flusher.forReading().inodes.direntsOf(ino);
  }

  /** Whether a program has the file open, be it only for reading. */
  isOpen(ino: number): boolean {
    return this.flusher.forReading().handles.isOpen(ino);
  }

  /** Whether a program has the file open for writing, or has changed it in a way that is no version yet. */
  isBeingWritten(ino: number): boolean {
    const { writers, saves, inodes } = this.flusher.forReading();
    return writers.isOpen(ino) || saves.draftOf(ino) !== undefined || inodes.get(ino).unversioned;
  }

  /** Whether a name exists, and the ignore rules or the policy keep it out of history. */
  isIgnored(dirent: DirEntry): boolean {
    const { inodes, recorder } = this.flusher.forReading();
    const entry = inodes.at(dirent);
    return entry !== undefined && !recorder.isTracked(dirent, inodes.get(entry.ino));
  }

  /** Whether a name exists, and history shows what it holds, apart from a save that is under way. */
  isRecorded(dirent: DirEntry): boolean {
    const { inodes, recorder } = this.flusher.forReading();
    const entry = inodes.at(dirent);
    return entry !== undefined && recorder.isRecorded(dirent, inodes.get(entry.ino));
  }

  /** Like `isRecorded`, but also true of a new file that will enter history when it is first saved. */
  keepsHistory(dirent: DirEntry): boolean {
    const { inodes, recorder } = this.flusher.forReading();
    const entry = inodes.at(dirent);
    const inode = entry && inodes.get(entry.ino);
    return inode !== undefined && recorder.isTracked(dirent, inode) && !inode.unrecorded;
  }

  /** Whether a repair reverted or removed the file at a path, and nothing has been saved there since. */
  isLoss(path: Name): boolean {
    return isLoss(this.flusher.forReading(), path);
  }

  /** The names in a live folder for which `isLoss` holds. */
  lossesIn(folder: number): Name[] {
    const parts = this.flusher.forReading();
    if (parts.store.counter('repairs') === 0) return [];
    const names = Array.from(parts.nameLogs.states(parts.nameLookup.ofFolder(folder)), ([name]) => name);
    return names.filter((name) => isLossAt(parts, { folder, name }));
  }

  /** The problems of every `.yoreignore` that is in effect. */
  ignoreWarnings(): Promise<IgnoreWarning[]> {
    return this.flusher.forReading().recorder.ignores.warnings();
  }

  /**
   * For each entry, the fold that it falls under: a `.git`, or something that a `.gitignore` names. `base` is the path
   * that the user asked about. If that is itself in a fold, nothing is folded.
   */
  folds(entries: readonly Foldable[], base: Name, slicer: TimeSlicer): Promise<(Fold | undefined)[]> {
    return new Folding(this.flusher.forReading()).foldsOf(entries, base, slicer);
  }

  /** Every content that a live file holds or that its draft copies from, deleted files that are still open included. */
  async liveContents(slicer: TimeSlicer): Promise<Set<number>> {
    const { store, inodes } = this.flusher.forReading();
    const contents = new Set<number>();
    for await (const some of store.nodes(inodeKey)) {
      for (const ino of some) {
        const inode = inodes.find(ino);
        for (const content of inode ? [inode.content, ...inode.borrowed] : []) contents.add(content);
        await slicer.pause();
      }
    }
    return contents;
  }
}
