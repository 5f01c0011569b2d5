import { LRUCache } from 'lru-cache';
import type { Contents } from '../../archive/contents.js';
import { unlessDamaged, unlessUnreadable } from '../../store/damage.js';
import { TimeSlicer } from '../../async/time-slicer.js';
import { type Name, ROOT_INODE } from '../file-system.js';
import {
  type IgnoreFile,
  type IgnoreProblem,
  leftOut,
  MAX_IGNORE_FILE_BYTES,
  parseIgnoreFile,
  TOO_LARGE,
} from './ignore/ignore-file.js';
import type { RuleList } from './ignore/rule-list.js';
import { type DirEntryValue, type Inode, type Inodes, type DirEntry, typeOf } from '../records/inodes.js';
import { isFile, isFolder, S_IFDIR } from '../modes.js';
import { joinPath, textOf } from '../paths.js';

export const IGNORE_FILE = '.yoreignore';
const MOST_FOLDERS = 10_000;
/** The size of the cache of parsed ignore files, and the overhead that it counts for each file. */
const PARSED_BYTES = 8 * MAX_IGNORE_FILE_BYTES;
const BYTES_PER_FILE = 1024;

/** Something in a `.yoreignore` that does not work as its author meant. */
export interface IgnoreWarning extends IgnoreProblem {
  /** The path of the `.yoreignore`, from the volume's root. */
  readonly path: Name;
}

/** The rules of one ignore file, and the path from that file's folder to the folder that they are applied in. */
interface Layer {
  readonly rules: RuleList;
  readonly prefix: Name;
}

interface FolderRules {
  readonly isIgnored: boolean;
  /** The innermost ignore file comes first. */
  readonly layers: readonly Layer[];
}

const NO_RULES: FolderRules = { isIgnored: false, layers: [] };
const DAMAGED = leftOut('unreadable', 'it is damaged');

function matches({ isIgnored, layers }: FolderRules, name: Name, isFolder: boolean): boolean {
  for (const { rules, prefix } of layers) {
    const verdict = rules.verdict(prefix, name, isFolder);
    if (verdict !== undefined) return verdict;
  }
  return isIgnored;
}

function layersBelow({ layers }: FolderRules, name: Name): Layer[] {
  return layers.map(({ rules, prefix }) => ({ rules, prefix: `${prefix}${name}/` }));
}

/**
 * Tells whether a name is ignored by the `.yoreignore` files, under git's rules. It caches the rules of each folder, so
 * call `reset` after changing such a file or moving a folder.
 */
export class Ignores {
  private readonly folders = new Map<number, FolderRules>();
  /**
   * Parsed ignore files, by inode. `reset` keeps them, since a large file is slow to parse. `fingerprint` detects
   * changes.
   */
  private readonly parsed = new LRUCache<number, { fingerprint: string; file: IgnoreFile }>({ maxSize: PARSED_BYTES });
  private scanning: Promise<IgnoreWarning[]> | undefined;

  constructor(
    private readonly inodes: Inodes,
    private readonly contents: Contents,
  ) {}

  isIgnored({ folder, name }: DirEntry, isFolder: boolean): boolean {
    return matches(this.rulesOf(folder), name, isFolder);
  }

  /** Whether a path from the root would be ignored, as a file or as a folder. Its names need not exist. */
  coversPath(names: readonly Name[]): boolean {
    let rules = this.rulesOf(ROOT_INODE);
    let live: number | undefined = ROOT_INODE;
    for (const [depth, name] of names.entries()) {
      if (matches(rules, name, true) || (depth === names.length - 1 && matches(rules, name, false))) return true;
      const entry: DirEntryValue | undefined = live ? this.inodes.at({ folder: live, name }) : undefined;
      live = entry && typeOf(entry) === S_IFDIR ? entry.ino : undefined;
      rules = live ? this.rulesOf(live) : { isIgnored: false, layers: layersBelow(rules, name) };
    }
    return false;
  }

  reset(): void {
    this.folders.clear();
    this.scanning = undefined;
  }

  /**
   * The problems of every `.yoreignore` that is in effect, sorted by path. The first call after a `reset` walks the
   * folders.
   */
  warnings(): Promise<IgnoreWarning[]> {
    return (this.scanning ??= this.findWarnings().catch((error: unknown) => {
      this.scanning = undefined;
      throw error;
    }));
  }

  private async findWarnings(): Promise<IgnoreWarning[]> {
    const { inodes } = this;
    const slicer = new TimeSlicer(this.contents.store);
    const warnings: IgnoreWarning[] = [];
    // Iterating a set also visits what is added meanwhile, and visits a folder only once even if it is moved.
    const folders = new Set([ROOT_INODE]);
    for (const folder of folders) {
      await slicer.pause();
      unlessDamaged(() => {
        // The folder may have been deleted during the pause.
        if (!inodes.find(folder)?.nlink || this.rulesOf(folder).isIgnored) return;
        for (const problem of this.fileIn(folder)?.problems ?? [])
          warnings.push({ path: this.pathIn(folder), ...problem });
        // A folder has two links, and one more for each folder in it.
        if (inodes.get(folder).nlink === 2) return;
        for (const [, entry] of inodes.entries(folder).entries()) if (typeOf(entry) === S_IFDIR) folders.add(entry.ino);
      });
    }
    return warnings.sort((a, b) => Number(a.path > b.path) - Number(a.path < b.path));
  }

  private rulesOf(folder: number): FolderRules {
    if (this.folders.size > MOST_FOLDERS) this.folders.clear();
    const unknown: number[] = [];
    let above = folder;
    for (; above !== 0 && !this.folders.has(above); above = this.inodes.get(above).parent) unknown.push(above);
    let rules = this.folders.get(above) ?? NO_RULES;
    for (const ino of unknown.reverse()) this.folders.set(ino, (rules = this.descend(rules, ino)));
    return rules;
  }

  private descend(above: FolderRules, folder: number): FolderRules {
    const name = above === NO_RULES ? '' : this.inodes.get(folder).name.toString('latin1');
    if (matches(above, name, true)) return { isIgnored: true, layers: [] };
    const own = unlessDamaged(() => this.fileIn(folder))?.rules;
    const layers = layersBelow(above, name);
    if (own) layers.unshift({ rules: own, prefix: '' });
    return layers.length > 0 ? { isIgnored: false, layers } : NO_RULES;
  }

  /** A folder's own ignore file. Its problems go to the log each time that it is parsed. */
  private fileIn(folder: number): IgnoreFile | undefined {
    const entry = this.inodes.at({ folder, name: IGNORE_FILE });
    const inode = entry && this.inodes.get(entry.ino);
    if (!inode || isFolder(inode)) return undefined;
    // A transaction that is rolled back frees the numbers of its contents, so the number alone would not do.
    const fingerprint = `${inode.content} ${inode.size} ${inode.mtime.sec} ${inode.mtime.nsec}`;
    const known = this.parsed.get(entry.ino);
    // Damage may have been repaired since.
    if (known?.fingerprint === fingerprint && known.file !== DAMAGED) return known.file;
    const file = this.parse(inode);
    this.parsed.set(entry.ino, { fingerprint, file }, { size: BYTES_PER_FILE + (file.rules ? inode.size : 0) });
    for (const { message } of file === DAMAGED && known?.file === DAMAGED ? [] : file.problems)
      this.contents.store.log(`${textOf(this.pathIn(folder))}: ${message}`);
    return file;
  }

  private parse(inode: Inode): IgnoreFile {
    if (!isFile(inode)) return leftOut('unreadable', 'it is not a regular file, and links are not followed');
    if (inode.size > MAX_IGNORE_FILE_BYTES) return TOO_LARGE;
    if (inode.size === 0) return { problems: [] };
    return unlessUnreadable(() => parseIgnoreFile(this.contents.bytes(inode.content))) ?? DAMAGED;
  }

  private pathIn(folder: number): Name {
    return joinPath(this.inodes.pathOf(folder), IGNORE_FILE);
  }
}
