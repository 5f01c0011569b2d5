import { messageOf, YoreError } from '../../../errors.js';
import type { Name } from '../../file-system.js';
import { isBelow, namesIn, textOf } from '../../paths.js';
import { folderAndName, FolderMemo } from './folder-memo.js';
import { RuleList } from './rule-list.js';

const MOST_PATTERNS = 1000;
const MOST_PATTERN_BYTES = 64 * 1024;

/** A pattern as a line of an ignore file. On a command line, `#` begins no comment and `./` means the top. */
function ruleOf(pattern: Name): Name {
  if (/^!?[./ ]*$/.test(pattern)) throw new YoreError('EINVAL', 'it names nothing');
  if (/^!?\.\.\/|\/\.\.(\/|$)/.test(pattern)) throw new YoreError('EINVAL', '.. never matches');
  return pattern.replace(/^#/, '\\#').replace(/^(!?)\.\//, '$1/');
}

/** The patterns of `--exclude`. They work like the lines of a `.gitignore` that lies in the folder `base`. */
export class Exclusion {
  private readonly rules = new RuleList();
  private readonly base: Name;
  /** Whether each folder is excluded, by its path from `base`. */
  private readonly folders = new FolderMemo<boolean>(
    () => false,
    (isAboveExcluded, _name, path) => isAboveExcluded || this.matches(path, true),
  );

  /** Throws USAGE for a pattern that is malformed, or for too many. */
  constructor(
    readonly patterns: readonly Name[] = [],
    base: Name = '',
  ) {
    this.base = namesIn(base).join('/');
    if (patterns.length > MOST_PATTERNS || patterns.join('').length > MOST_PATTERN_BYTES)
      throw new YoreError('USAGE', `--exclude takes at most ${MOST_PATTERNS} patterns, of 64 KiB together.`);
    for (const pattern of patterns) {
      try {
        this.rules.add(ruleOf(pattern));
      } catch (cause) {
        const message = `The pattern '${textOf(pattern)}' cannot be used, because ${messageOf(cause)}.`;
        throw new YoreError('USAGE', message, { cause });
      }
    }
  }

  get isEmpty(): boolean {
    return this.patterns.length === 0;
  }

  /**
   * Whether a path is excluded, or lies below a folder that is. It counts from the same root as `base`. `base` itself
   * and what lies outside it are never excluded.
   */
  excludes(path: Name, isFolder: boolean): boolean {
    const { base } = this;
    if (this.isEmpty || path === base || !isBelow(path, base)) return false;
    const inner = base === '' ? path : path.slice(base.length + 1);
    return this.folders.get(folderAndName(inner)[0]) || this.matches(inner, isFolder);
  }

  private matches(path: Name, isFolder: boolean): boolean {
    const start = path.lastIndexOf('/') + 1;
    return this.rules.verdict(path.slice(0, start), path.slice(start), isFolder) ?? false;
  }
}
