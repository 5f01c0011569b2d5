/** Recognizes git's folders, and says what each file in one is for. gitrepository-layout(5) describes them. */
import type { Name } from './file-system.js';
import { joinPath } from './paths.js';

/**
 * - `lock`: exists while git changes the file that it is named for.
 * - `scratch`: means something only to a running git.
 * - `object`: never changes, or only lists such files. Having more of them does no harm.
 * - `ref`, `reflog`: a branch or tag, or `packed-refs`; and the earlier values of one.
 * - `checkout`: describes one working tree, as HEAD and the index do.
 * - `other`: settings, hooks, and what other tools keep there.
 */
export type GitRole = 'lock' | 'scratch' | 'object' | 'ref' | 'reflog' | 'checkout' | 'other';

/** A path inside a `.git` folder, a submodule's folder in there, or a bare repository. */
export interface GitFile {
  readonly repository: Name;
  /** The path from `repository`. */
  readonly name: Name;
  readonly role: GitRole;
}

const FOLDERS = 'objects|refs|logs|info|worktrees|reftable|rebase-merge|rebase-apply|sequencer';
const FILES = 'packed-refs|index|config|description|shallow|gc\\.pid|gc\\.log|sharedindex\\.\\w+|[A-Z_]+';
/** A folder that is not named `.git` is searched for signs of a repository only if a path enters it by such a name. */
const TOP_NAME = new RegExp(`^(${FOLDERS}|${FILES}|hooks|branches)(\\.lock|\\.new)?$`);
const WORKTREE = /^worktrees\/[^/]+\//;
const UNFINISHED_COMMAND =
  /^((MERGE|CHERRY_PICK|REVERT|REBASE)_[A-Z]+|AUTO_MERGE|(rebase-merge|rebase-apply|sequencer)(\/.*)?)$/s;

const ROLES: readonly (readonly [GitRole, RegExp])[] = [
  ['lock', new RegExp(`^((${FOLDERS})/.*|${FILES})\\.lock$`, 's')],
  ['scratch', /^(gc\.pid|gc\.log|packed-refs\.new|fsmonitor--daemon\.ipc|objects\/(.*\/)?(tmp_|\.tmp-|incoming-).*)$/s],
  ['object', /^((lfs\/|annex\/)?objects(\/.*)?|sharedindex\.\w+|info\/refs|reftable\/.*\.(ref|log))$/s],
  ['ref', /^(refs\/.*|packed-refs)$/s],
  ['reflog', /^logs\/refs\//],
];
const CHECKOUT = /^([A-Z_]+|index|logs\/HEAD|refs\/.*)$/s;

export function roleOf(name: Name): GitRole {
  const role = ROLES.find(([, pattern]) => pattern.test(name))?.[0];
  return role ?? (CHECKOUT.test(name.replace(WORKTREE, '')) || isUnfinishedCommand(name) ? 'checkout' : 'other');
}

/** Whether a file means nothing on another device. Only the first release sends such files. */
export function isTransient(name: Name): boolean {
  return ['lock', 'scratch'].includes(roleOf(name));
}

/** What the names of a checkout's files start with: nothing, or `worktrees/NAME/` for a linked working tree. */
export function checkoutOf(name: Name): Name {
  return WORKTREE.exec(name)?.[0] ?? '';
}

/** Whether a file says that a merge, rebase or the like is under way. */
export function isUnfinishedCommand(name: Name): boolean {
  return UNFINISHED_COMMAND.test(name.replace(WORKTREE, ''));
}

/**
 * The place of a path in the innermost repository that holds it. A working tree's files are in none. `exists` is asked
 * about the paths that would show a folder not named `.git` to be a repository.
 */
export function findGitFile(path: Name, exists: (path: Name) => boolean): GitFile | undefined {
  const names = path.split('/');
  for (let depth = names.length - 1; depth >= 0; depth--) {
    const isDotGit = names[depth - 1] === '.git';
    if (!isDotGit && !TOP_NAME.test(names[depth]!)) continue;
    const [repository, name] = [names.slice(0, depth).join('/'), names.slice(depth).join('/')];
    if (isDotGit || ['HEAD', 'objects', 'refs'].every((sign) => exists(joinPath(repository, sign))))
      return { repository, name, role: roleOf(name) };
  }
  return undefined;
}

/**
 * Whether a file would make git refuse to work if it came back, since no git would be running to remove it. `name` is
 * the last name of `path`, and rules out most files at once. `exists` is as for `findGitFile`.
 */
export function isGitLock({ path, name }: { path: Name; name: Name }, exists: (path: Name) => boolean): boolean {
  const file = name.endsWith('.lock') || name === 'gc.pid' ? findGitFile(path, exists) : undefined;
  return file !== undefined && (isTransient(file.name) || file.name === name);
}
