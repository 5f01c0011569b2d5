import { YoreError } from '../../../errors.js';
import type { Name } from '../../file-system.js';
import { GlobIndex } from './glob-index.js';
import { parseGlob } from './glob.js';

const NO_MATCH = -1;

/** Drops the spaces at the end of a line, but for one that a backslash escapes. */
function trimSpaces(line: Name): Name {
  let end = line.length;
  while (line[end - 1] === ' ') end--;
  let backslashes = 0;
  while (line[end - 1 - backslashes] === '\\') backslashes++;
  return line.slice(0, end + (backslashes % 2));
}

/** Rules that are compared with the last name of a path, and rules that are compared with all of it. */
interface Indexes {
  readonly byName: GlobIndex;
  readonly byPath: GlobIndex;
}

/** Rules in the syntax of `.gitignore`. It knows nothing of files, so the rules may come from anywhere. */
export class RuleList {
  private readonly forAll: Indexes = { byName: new GlobIndex(), byPath: new GlobIndex() };
  private readonly forFolders: Indexes = { byName: new GlobIndex(), byPath: new GlobIndex() };
  /** The rules in order, as they were written. */
  private readonly rules: Name[] = [];

  /** How many rules may all have to be tried on one path. */
  get unindexed(): number {
    return [this.forAll, this.forFolders].reduce(
      (sum, { byName, byPath }) => sum + byName.unindexed + byPath.unindexed,
      0,
    );
  }

  /** Adds a line, which may be blank or a comment. Throws EINVAL, with a phrase that says why, if it is malformed. */
  add(line: Name): void {
    if (line.includes('\0')) throw new YoreError('EINVAL', 'it holds a NUL byte; save the file as UTF-8');
    if (line.startsWith('#')) return;
    const rule = trimSpaces(line);
    const [isNegated, isForFolders] = [rule.startsWith('!'), rule.endsWith('/')];
    const pattern = rule.slice(isNegated ? 1 : 0, isForFolders ? -1 : undefined);
    const glob = parseGlob(pattern.startsWith('/') ? pattern.slice(1) : pattern);
    if (glob.length === 0) return;
    const { byName, byPath } = isForFolders ? this.forFolders : this.forAll;
    (pattern.includes('/') ? byPath : byName).add(glob, this.rules.push(rule) - 1);
  }

  /**
   * Whether the last rule that matches a path ignores it, or undefined if none matches. `prefix` leads from the rules'
   * folder to `name`, and is empty or ends in a slash. The folders in it are the caller's to test: nothing below an
   * ignored one can be taken back.
   */
  verdict(prefix: Name, name: Name, isFolder: boolean): boolean | undefined {
    const rule = this.decidingRule(prefix, name, isFolder);
    return rule === undefined ? undefined : !rule.startsWith('!');
  }

  /** Like `verdict`, but gives the rule itself. */
  decidingRule(prefix: Name, name: Name, isFolder: boolean): Name | undefined {
    let last = NO_MATCH;
    for (const { byName, byPath } of isFolder ? [this.forAll, this.forFolders] : [this.forAll])
      last = byPath.highestMatch(prefix + name, byName.highestMatch(name, last));
    return last === NO_MATCH ? undefined : this.rules[last];
  }
}
