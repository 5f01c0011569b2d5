import { NUMBER } from '../../archive/digests.js';
import { unlessDamaged } from '../../store/damage.js';
import { Directory } from '../../store/directory.js';
import { type Key, keyNumber, minorKey, numberKey } from '../../store/keys.js';
import type { Store } from '../../store/store.js';
import type { Name, RenameMode } from '../file-system.js';
import type { Inodes, DirEntry } from './inodes.js';
import { isBelow, joinPath } from '../paths.js';

export const UNVERSIONED_PATHS: Key = minorKey(3, 2, 'unversioned');

/** The three kinds of key, whose layout is in docs/format.md. Each value is the number of an operation. */
const FOLLOWED = 'f';
const RENAME = 'r';
const WRITTEN = 'w';

/** An earlier path of a file, which applies to the operations with numbers below `before`. */
export interface FormerPath {
  readonly path: Name;
  readonly before: number;
}

/**
 * Tracks the paths at which recorded commands read or wrote a file without history, such as an ignored one, and follows
 * their later renames. An operation holds the bytes of such a file or can make them again, so `purge` must find the
 * operation, and history cannot lead to it. Damage to these records makes only a purge fail.
 */
export class UnversionedPaths {
  private readonly directory: Directory<number>;

  constructor(private readonly store: Store) {
    this.directory = new Directory(store, UNVERSIONED_PATHS, NUMBER);
  }

  /** Call it in the transaction that adds the operation. */
  add(operation: number, read: readonly Name[], written: readonly Name[]): void {
    unlessDamaged(() => {
      for (const path of [...read, ...written]) this.directory.set(FOLLOWED + path, operation);
      // The empty path is written last, and marks the list as complete.
      for (const path of [...written, '']) this.directory.set(WRITTEN + numberKey(operation) + path, operation);
    });
  }

  /** The paths that an operation wrote. Undefined if it was recorded in format 1, or if its list is lost. */
  writtenBy(operation: number): Name[] | undefined {
    const prefix = WRITTEN + numberKey(operation);
    const [first, ...paths] = Array.from(this.directory.within(prefix), ([key]) => key.slice(prefix.length));
    return first === '' ? paths : undefined;
  }

  /** Notes a rename or a new hard link, if it gives a followed path another name. Call it in that transaction. */
  follow(inodes: Inodes, source: DirEntry, target: DirEntry, how: RenameMode | 'link'): void {
    unlessDamaged(() => {
      if (this.directory.isEmpty) return;
      const pathOf = ({ folder, name }: DirEntry): Name => joinPath(inodes.pathOf(folder), name);
      const [from, to] = [pathOf(source), pathOf(target)];
      const moves = [{ from, to, paths: this.followedAt(from) }];
      if (how === 'exchange') moves.push({ from: to, to: from, paths: this.followedAt(to) });
      if (how !== 'link') for (const [key] of moves.flatMap(({ paths }) => paths)) this.directory.delete(key);
      for (const move of moves) this.addRename(move.from, move.to, move.paths);
    });
  }

  /**
   * `path` itself, and every path whose file or folder has since been renamed or linked to somewhere at or below
   * `path`.
   */
  formerPaths(path: Name): FormerPath[] {
    const before = new Map([[path, Infinity]]);
    for (const { number, from, to } of this.renames().reverse()) {
      for (const later of [...before.keys()]) {
        const earlier = isBelow(to, later) ? from : isBelow(later, to) ? from + later.slice(to.length) : undefined;
        // The renames come newest first, so the first number that a path gets is its highest.
        if (earlier !== undefined && !before.has(earlier)) before.set(earlier, number);
      }
    }
    return Array.from(before, ([former, number]) => ({ path: former, before: number }));
  }

  /** Forgets the names at or below a path. The operations that used them must be gone. */
  forget(path: Name): void {
    for (const [key] of this.followedAt(path)) this.directory.delete(key);
    for (const { key, to } of this.renames()) if (isBelow(to, path)) this.directory.delete(key);
  }

  removeOperation(operation: number): void {
    unlessDamaged(() => {
      for (const [key] of [...this.directory.within(WRITTEN + numberKey(operation))]) this.directory.delete(key);
    });
  }

  /** Deletes the entries that concern only operations with numbers below `oldest`. */
  removeUnused(oldest: number): void {
    unlessDamaged(() => {
      const stale = [...this.directory.entries()].filter(([, operation]) => operation < oldest);
      if (stale.length > 0) this.store.transact(() => stale.forEach(([key]) => this.directory.delete(key)));
    });
  }

  private addRename(from: Name, to: Name, followed: readonly [string, number][]): void {
    if (followed.length === 0) return;
    for (const [key, operation] of followed) {
      const moved = FOLLOWED + to + key.slice(FOLLOWED.length + from.length);
      this.directory.set(moved, Math.max(operation, this.directory.get(moved) ?? 0));
    }
    const latest = followed.reduce((highest, [, operation]) => Math.max(highest, operation), 0);
    // Operations are numbered by their nodes, so a fresh node number orders the rename among them.
    this.directory.set(`${RENAME}${numberKey(this.store.newNode())}${from}\0${to}`, latest);
  }

  /** Oldest first. */
  private renames(): { key: string; number: number; from: Name; to: Name }[] {
    return Array.from(this.directory.within(RENAME), ([key]) => {
      const number = keyNumber(key, RENAME.length);
      const [from = '', to = ''] = key.slice(RENAME.length + numberKey(number).length).split('\0');
      return { key, number, from, to };
    });
  }

  /** The entries of the followed paths at or below a path. */
  private followedAt(path: Name): [string, number][] {
    const entries = [...this.directory.within(FOLLOWED + joinPath(path, ''))];
    const own = this.directory.get(FOLLOWED + path);
    return own === undefined ? entries : [[FOLLOWED + path, own], ...entries];
  }
}
