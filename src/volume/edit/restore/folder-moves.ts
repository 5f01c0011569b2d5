import { type Name, ROOT_INODE } from '../../file-system.js';
import type { Exclusion } from '../../history/ignore/exclusion.js';
import type { TreeNode } from '../../history/tree-reader.js';
import type { Parts } from '../../parts.js';
import { isBelow } from '../../paths.js';
import type { DirEntry } from '../../records/inodes.js';
import type { TreeEdit } from '../tree-editor.js';
import type { Place } from './plan.js';

/** A live folder that is to get an earlier name back. */
export interface Move {
  readonly ino: number;
  /** Its path before the restore. */
  readonly from: Name;
  /** The name that it had, as in `TreeNode.origin`. */
  readonly origin: NonNullable<TreeNode['origin']>;
  /** Where it goes, once the present round of planning has found that name free. */
  to?: Place;
}

/**
 * The folders that a restore renames back, so that what has no history goes along. A folder is known by its name log,
 * which it keeps through renames. It is taken only from below the restored path, since nothing else may change.
 *
 * A plan must treat such a folder as absent from where it is now, and may pass that place before it learns of the move.
 * So a restore is planned in rounds, until one brings no news. With no renamed folder, that is the first.
 */
export class FolderMoves {
  private readonly moves = new Map<number, Move>();
  /** The folders that stay, since they are out of reach or their old name cannot be freed. */
  private readonly refused = new Set<number>();
  private hasNews = false;

  constructor(
    private readonly parts: Parts,
    private readonly top: Name,
    private readonly exclusion: Exclusion,
  ) {}

  /** Whether a live folder leaves the place that it has now. */
  has(ino: number): boolean {
    return this.moves.has(ino);
  }

  /** The move that brings `wanted` back, if that is a folder which lives on, and is not `live`. */
  find({ past, origin }: TreeNode, live: TreeNode | undefined): Move | undefined {
    const ino = past && this.parts.nameLogs.get(past.nameLog).folder;
    if (!ino || !origin || ino === live?.ino || this.refused.has(ino)) return undefined;
    const move = this.moves.get(ino) ?? this.add(ino, past.nameLog, origin);
    // After a repair, two names can refer to one name log.
    return move?.origin.nameLog === origin.nameLog && move.origin.name === origin.name && !move.to ? move : undefined;
  }

  /** Ends a round of planning. Returns whether its plan stands. */
  settle(): boolean {
    const blocked = this.hasNews ? [] : [...this.moves.values()].filter(({ to }) => !to);
    if (!this.hasNews && blocked.length === 0) return true;
    for (const { ino } of blocked) {
      this.moves.delete(ino);
      this.refused.add(ino);
    }
    for (const move of this.moves.values()) move.to = undefined;
    this.hasNews = false;
    return false;
  }

  /** Renames a folder to its place, unless `vacate` has done so already. */
  carryOut(tree: TreeEdit, { ino, to }: Move): void {
    const target = { folder: to!.parent.ino, name: to!.name };
    if (this.parts.inodes.at(target)?.ino === ino) return;
    this.vacate(tree, target);
    tree.rename(this.direntOf(ino), target);
  }

  /**
   * Frees a name from a folder whose turn has not come. The folder goes to its place if it can. If not, as when two
   * folders have swapped names, it waits under a temporary name.
   */
  vacate(tree: TreeEdit, dirent: DirEntry): void {
    const { inodes } = this.parts;
    const move = this.moves.size > 0 ? this.moves.get(inodes.at(dirent)?.ino ?? 0) : undefined;
    if (!move) return;
    let target = { folder: move.to!.parent.ino, name: move.to!.name };
    if (target.folder === 0 || inodes.at(target) || this.isWithin(target.folder, move.ino)) {
      target = { folder: ROOT_INODE, name: `.yore-moving-${move.ino}` };
      while (inodes.at(target)) target.name += '_';
    }
    tree.rename(dirent, target);
  }

  private add(ino: number, nameLog: number, origin: Move['origin']): Move | undefined {
    const { inodes, nameLogs, recorder } = this.parts;
    const inode = inodes.find(ino);
    if (inode?.parent && nameLogs.of(ino) === nameLog && recorder.isRecorded(this.direntOf(ino), inode)) {
      const from = inodes.pathOf(ino);
      if (from !== this.top && isBelow(from, this.top) && !this.exclusion.excludes(from, true)) {
        this.hasNews = true;
        return this.moves.set(ino, { ino, from, origin }).get(ino);
      }
    }
    this.refused.add(ino);
    return undefined;
  }

  private direntOf(folder: number): DirEntry {
    return this.parts.inodes.direntsOf(folder)[0]!;
  }

  private isWithin(folder: number, outer: number): boolean {
    for (let ino = folder; ino !== 0; ino = this.parts.inodes.get(ino).parent) if (ino === outer) return true;
    return false;
  }
}
