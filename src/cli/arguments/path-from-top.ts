/** yore prints paths from the top of the volume, but reads them from the working folder. This explains the mix-up. */
import { isAbsolute, join, relative } from 'node:path';
import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { codeOf, YoreError } from '../../errors.js';
import { printable, shellName } from '../output/output.js';
import { locate, type Location } from './locate.js';
import { argumentBytes } from './paths.js';
import { targetOf } from './version-path.js';

/** What commands call the argument that names a file or a folder in the volume. */
const PATH_ARGUMENTS = new Set(['path', 'file']);

async function hasHistory(location: Location): Promise<boolean> {
  try {
    const { store, path } = await targetOf(location);
    await call(store, 'history', { path, namesOnly: true });
    return true;
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return false;
    throw error;
  }
}

/** For a command that has failed with ENOENT: a better error, if its path has a history only when read from the top. */
export async function pathFromTopError(command: Command): Promise<YoreError | undefined> {
  const { store, from } = command.opts<{ store?: string; from?: string }>();
  const argument = command.args[command.registeredArguments.findIndex((each) => PATH_ARGUMENTS.has(each.name()))];
  if (argument === undefined || isAbsolute(argument) || from !== undefined) return undefined;
  const here = locate('.', store);
  const given = argumentBytes(argument);
  const path = join(given, '.');
  if (here.path === '' || path === '.' || path.split('/')[0] === '..') return undefined;
  if ((await hasHistory(locate(argument, store))) || !(await hasHistory({ store: here.store, path }))) return undefined;
  const working = relative(`/${here.path}`, `/${path}`) || '.';
  return new YoreError(
    'ENOENT',
    `${printable(given)} has no history in this folder.\n` +
      `The paths that yore prints count from the top of the volume. From here, write: ${shellName(working)}`,
  );
}
