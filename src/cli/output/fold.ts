/** Shows `.git`, and what a `.gitignore` names, as a line each. */
import { type Fold, groupFolded } from '../../volume/api/listings.js';
import { counted, printable, printablePath } from './output.js';

/** Such as `node_modules/  (5188 changes, folded)` or `*.o in src/  (12 changes, folded)`. */
export function foldSummary({ path, pattern }: Fold, count: number, noun = 'change'): string {
  const folder = printablePath(path, 'folder');
  const label = pattern === undefined ? folder : printable(pattern) + (path === '' ? '' : ` in ${folder}`);
  return `${label}  (${counted(count, noun)}, folded)`;
}

/** A line for each item that is in no fold, and then one for each fold. */
export function foldedLines<T extends { readonly fold?: Fold }>(
  items: readonly T[],
  lineOf: (item: T) => string,
): { own: string[]; folded: string[] } {
  const groups = groupFolded(items, ({ fold }) => fold);
  return {
    own: groups.flatMap(({ fold, items: [item] }) => (fold ? [] : [lineOf(item!)])),
    folded: groups.flatMap(({ fold, items: { length } }) => (fold ? [foldSummary(fold, length)] : [])),
  };
}
