import ignore, { type Ignore } from 'ignore';
import type { Contents } from '../archive/contents.js';
import { unlessDamaged } from '../store/damage.js';
import type { Name } from './file-system.js';
import type { Inodes, Place } from './inodes.js';
import { isFile } from './modes.js';
import { decodeText } from './text.js';

export const IGNORE_FILE = '.yoreignore';
const MOST_BYTES = 1024 * 1024;
/** Each wildcard multiplies the time that a near miss takes. */
const MOST_WILDCARDS = 8;
const MOST_FOLDERS = 10_000;
/** The matcher remembers every path that it has seen. */
const MOST_TESTS = 20_000;

/** The rules of one file, and the way from its folder down to another. */
interface Layer {
  readonly rules: Ignore;
  readonly prefix: Name;
}

interface FolderRules {
  readonly isIgnored: boolean;
  /** The nearest first. */
  readonly layers: readonly Layer[];
}

const NO_RULES: FolderRules = { isIgnored: false, layers: [] };

/** What the `.yoreignore` files say, by git's rules. Whoever changes one, or moves a folder, must call `reset`. */
export class Ignores {
  private readonly folders = new Map<number, FolderRules>();
  private tests = 0;

  constructor(
    private readonly inodes: Inodes,
    private readonly contents: Contents,
  ) {}

  isIgnored({ folder, name }: Place, isFolder: boolean): boolean {
    if (this.tests > MOST_TESTS || this.folders.size > MOST_FOLDERS) this.reset();
    const rules = this.rulesOf(folder);
    return rules !== NO_RULES && this.matches(rules, isFolder ? `${name}/` : name);
  }

  reset(): void {
    this.folders.clear();
    this.tests = 0;
  }

  private matches({ isIgnored, layers }: FolderRules, path: Name): boolean {
    if (isIgnored) return true;
    for (const { rules, prefix } of layers) {
      this.tests++;
      const { ignored, unignored } = rules.test(prefix + path);
      if (ignored || unignored) return ignored;
    }
    return false;
  }

  private rulesOf(folder: number): FolderRules {
    const unknown: number[] = [];
    let above = folder;
    for (; above !== 0 && !this.folders.has(above); above = this.inodes.get(above).parent) unknown.push(above);
    let rules = this.folders.get(above) ?? NO_RULES;
    for (const ino of unknown.reverse()) this.folders.set(ino, (rules = this.descend(rules, ino)));
    return rules;
  }

  private descend(above: FolderRules, folder: number): FolderRules {
    const name = above === NO_RULES ? '' : `${this.inodes.get(folder).name.toString('latin1')}/`;
    if (above !== NO_RULES && this.matches(above, name)) return { isIgnored: true, layers: [] };
    const own = unlessDamaged(() => this.read(folder));
    const layers = above.layers.map(({ rules, prefix }) => ({ rules, prefix: prefix + name }));
    if (own) layers.unshift({ rules: own, prefix: '' });
    return layers.length > 0 ? { isIgnored: false, layers } : NO_RULES;
  }

  /** Rules that cannot be used are left out, which errs towards keeping history. */
  private read(folder: number): Ignore | undefined {
    const entry = this.inodes.at({ folder, name: IGNORE_FILE });
    const inode = entry && this.inodes.get(entry.ino);
    if (!inode || !isFile(inode) || inode.size === 0) return undefined;
    const { log } = this.contents.store;
    if (inode.size > MOST_BYTES) return void log(`a ${IGNORE_FILE} of over ${MOST_BYTES} bytes is not read`);
    const rules = ignore({ ignorecase: false, allowRelativePaths: true });
    for (const line of decodeText(this.contents.bytes(inode.content)).split(/\r\n|[\r\n]/)) {
      try {
        if (!line.startsWith('#') && (line.match(/\*+/g)?.length ?? 0) > MOST_WILDCARDS)
          throw new Error('too many wildcards');
        ignore({ allowRelativePaths: true }).add(line).test('a');
        rules.add(line);
      } catch {
        log(`a rule in a ${IGNORE_FILE} is left out: ${line}`);
      }
    }
    return rules;
  }
}
