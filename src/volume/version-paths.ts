/** Reads a path through `.versions` by the rules of history/versions-tree.ts, but with no mount. */
import type { Name } from './file-system.js';
import { joinPath, namesIn } from './paths.js';

/** What a path through `.versions` is about. With neither `version` nor `past`, it is the whole history of `path`. */
export interface VersionPath {
  /** The file or folder itself. */
  readonly path: Name;
  /** A number, a listed name, `latest` or `previous`. */
  readonly version?: Name;
  /** For a path through `@TAG` or `@TIME`: that label, and the folder that it shows. */
  readonly past?: { readonly label: Name; readonly folder: Name };
}

/** The kinds of history that a path has, that which it is or last was first. */
export type KindsOf = (path: Name) => Promise<readonly ('file' | 'folder')[]>;

/** `names` are those that follow the `.versions` of `folder`. The version or the time is not looked up. */
export async function readVersionPath(folder: Name, names: readonly Name[], kindsOf: KindsOf): Promise<VersionPath> {
  let path = folder;
  let kinds: Awaited<ReturnType<KindsOf>> = ['folder'];
  for (const [i, name] of names.entries()) {
    const inner = await kindsOf(joinPath(path, name));
    const isLast = i === names.length - 1;
    // A name that has been both a file and a folder has versions and names side by side.
    const isChild = inner.length > 0 && (kinds[0] === 'folder' || !isVersionLabel(name));
    if (isLast && kinds.includes('file') && !isChild) return { path, version: name };
    if (inner.length === 0 && kinds.includes('folder') && name.startsWith('@'))
      return {
        path: [...namesIn(path), ...names.slice(i + 1)].join('/'),
        past: { label: name.slice(1), folder: path },
      };
    if (inner.length === 0) return { path: [...namesIn(path), ...names.slice(i)].join('/') };
    [path, kinds] = [joinPath(path, name), inner];
  }
  return { path };
}

/** Whether a word has the form of a version's number, listed name or short name. */
export function isVersionLabel(word: string): boolean {
  return /^(\d+|\d{6,}_.*|latest|previous)$/s.test(word);
}
