/** Finds the store that a command is about. */
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, isAbsolute, join, relative } from 'node:path';
import { YoreError } from '../../errors.js';
import type { Name } from '../../volume/file-system.js';
import { yoreMountHolding, yoreMounts } from '../mounts/yore-mounts.js';
import { argumentBytes, bytesOf, realFolder, realPath, textOf } from './paths.js';

/** Ends the name of a store that a clone is filling. */
export const PARTIAL_CLONE = '.partial-clone';

export interface Location {
  readonly store: string;
  /** From the volume's root, which is ''. */
  readonly path: Name;
  /** The same file's real path on this machine. Absent if only `--store` located it. */
  readonly realPath?: Name;
}

/** The folder that holds the default stores. */
export function defaultStoresFolder(): string {
  const dataHome = process.env.XDG_DATA_HOME ?? '';
  return join(isAbsolute(dataHome) ? dataHome : join(homedir(), '.local/share'), 'yore');
}

/** Where a folder's store goes without `--store`. `folder` is a real path. */
export function defaultStore(folder: string): string {
  const label =
    basename(folder)
      .replace(/[^\w-]/g, '')
      .slice(0, 40) || 'store';
  const digest = createHash('sha256').update(folder).digest('hex').slice(0, 16);
  return realFolder(join(defaultStoresFolder(), `${label}-${digest}`));
}

/**
 * `argument` need not exist. It leads to the mount that holds it, or else to the default store of the nearest folder
 * above it that has one. If `storeOption` names any other store, the argument counts from that volume's root.
 */
export function locate(argument: string, storeOption: string | undefined): Location {
  const given = argumentBytes(argument);
  const path = realPath(given);
  const found = inVolume(path);
  if (storeOption !== undefined) {
    const store = realFolder(storeOption);
    return found?.store === store ? found : { store, path: fromRoot(given) };
  }
  if (found) return found;
  const mounted = yoreMounts().map(({ mountPoint }) => mountPoint);
  const example = mounted.length > 0 ? ` (such as ${mounted[0]})` : '';
  const advice = `Give a path in a mounted one${example}, or name a store with --store.`;
  throw new YoreError('ENOENT', `${textOf(path)} is not in a yore folder.\n${advice}`);
}

/** Like `locate`, but a final symbolic link that lies in a volume is not followed. */
export function locateName(argument: string, storeOption: string | undefined): Location {
  if (argument === '') throw new YoreError('USAGE', 'A path is empty. Write . for the current folder.');
  const given = argumentBytes(argument);
  const found = given.endsWith('/') ? undefined : inVolume(join(realPath(dirname(given)), basename(given)));
  return found && (storeOption === undefined || found.store === realFolder(storeOption))
    ? found
    : locate(argument, storeOption);
}

function inVolume(path: Name): Location | undefined {
  const found = inMount(path) ?? inDefaultStore(path);
  return found && { ...found, realPath: path };
}

function inMount(path: Name): Location | undefined {
  const mount = yoreMountHolding(textOf(path));
  if (!mount) return undefined;
  return { store: mount.source, path: fromRoot(bytesOf(mount.root), relative(bytesOf(mount.mountPoint), path)) };
}

function inDefaultStore(path: Name): Location | undefined {
  for (let folder = path; folder !== '/'; folder = dirname(folder)) {
    const store = defaultStore(textOf(folder));
    if (existsSync(store)) return { store, path: relative(folder, path) };
  }
  return undefined;
}

function fromRoot(...names: Name[]): Name {
  return relative('/', join('/', ...names));
}
