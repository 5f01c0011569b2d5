/** What to tell the user about the conflict copies that sync has made. */
import type { Name } from '../../volume/file-system.js';
import { printable } from './output.js';

const MOST_LISTED = 20;
/** A branch, a tag or the stash, in a `.git` folder, a submodule's folder within it, or a bare repository. */
const GIT_REF = /(^|\/)refs\/((heads|tags)\/|stash\.conflict-)/;
const MERGE_ADVICE = "Merge each with 'git merge NAME' before you delete it, since deleting it drops those commits";

function listed(heading: string, paths: readonly Name[]): string[] {
  if (paths.length === 0) return [];
  return [
    heading,
    ...paths.slice(0, MOST_LISTED).map((path) => `  ${printable(path)}`),
    ...(paths.length > MOST_LISTED ? [`  and ${paths.length - MOST_LISTED} more`] : []),
  ];
}

/** For `status`: the conflicts that have not been dealt with. */
export function describeConflicts(paths: readonly Name[]): string[] {
  return [
    ...listed(
      'Sync met conflicts, and kept the other contents in these copies. Take what you need, then delete or rename each:',
      paths.filter((path) => !GIT_REF.test(path)),
    ),
    ...listed(
      `Sync met conflicts in git, and kept the other commits in these branches or other refs.\n${MERGE_ADVICE}:`,
      paths.filter((path) => GIT_REF.test(path)),
    ).flatMap((lines) => lines.split('\n')),
  ];
}

/** For `pull`: a conflict that has just come about. */
export function describeNewConflict(path: Name): string {
  return GIT_REF.test(path)
    ? `Conflict: the other commits are in ${printable(path)}, to be merged with git`
    : `Conflict: the other content is in ${printable(path)}`;
}
