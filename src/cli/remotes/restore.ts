/** `yore restore --from`: one version of a file, or a whole folder, straight from a remote. */
import { chmodSync, existsSync } from 'node:fs';
import { basename } from 'node:path';
import { YoreError } from '../../errors.js';
import type { Catalog } from '../../remote/catalog.js';
import type { Wanted } from '../../remote/lookup.js';
import type { Name } from '../../volume/file-system.js';
import { namesIn } from '../../volume/paths.js';
import { isStdout, refuseSharedStdout, writeOutput } from '../output/output-file.js';
import { formatBytes, jsonPath, print, printable, printJson } from '../output/output.js';
import type { ExcludeOptions } from '../arguments/exclude.js';
import type { PassphraseOptions } from '../arguments/passphrase.js';
import { isInVersions } from '../arguments/no-history.js';
import { argumentBytes, textOf } from '../arguments/paths.js';
import { remoteTargetOf } from '../arguments/remote-version-path.js';
import { withProgress } from '../output/progress.js';
import { beforeStopping } from '../signals.js';
import { unlockRemote, withRemote } from './access.js';

export interface RemoteRestoreOptions extends PassphraseOptions, ExcludeOptions {
  readonly to?: string;
  readonly at?: string;
  readonly version?: string;
  readonly device?: string;
  readonly dryRun?: boolean;
  readonly json?: boolean;
}

export async function restoreFromRemote(url: string, argument: string, options: RemoteRestoreOptions): Promise<void> {
  const given = argumentBytes(argument);
  // A mistake is reported before the passphrase is asked for, unless it takes the remote to tell the file's name.
  if (options.to !== undefined || !isInVersions(given)) destinationOf(given, options);
  const [{ Catalog }, { lookUpFolder }, { discardIndexFolders, sweepIndexFolders }] = await Promise.all([
    import('../../remote/catalog.js'),
    import('../../remote/folder-lookup.js'),
    import('../../remote/index/index-folder.js'),
  ]);
  const unlocked = await unlockRemote(url, options);
  await sweepIndexFolders();
  const cancel = beforeStopping(discardIndexFolders);
  await withRemote(unlocked, async (remote) => {
    const damage = new Set<string>();
    const catalog = await withProgress('Reading the index', () =>
      Catalog.read(remote, (problem) => damage.add(problem)),
    );
    const { path, wanted } = await remoteTargetOf(catalog, given, options);
    const to = destinationOf(path, options);
    const folder = wanted.version === undefined ? await lookUpFolder(catalog, path, wanted) : undefined;
    if (folder) return (await import('./restore-folder.js')).restoreFolder(catalog, folder, damage, { ...options, to });
    // One file is all or nothing, and its newest version may be in the damaged entry. Reading again throws the error.
    return restoreFile(damage.size > 0 ? await Catalog.read(remote) : catalog, path, wanted, { ...options, to });
  }).finally(cancel);
}

function destinationOf(path: Name, options: RemoteRestoreOptions): string {
  const { to = textOf(basename(path)) } = options;
  refuseSharedStdout(to, options.json);
  if (options.to === undefined && namesIn(path).length === 0)
    throw new YoreError('USAGE', 'Say where the top folder should go with --to.');
  if (options.to === undefined && !isStdout(to) && existsSync(to))
    throw new YoreError(
      'EEXIST',
      `${to} exists here.\nSay where it should go with --to, which may name a file that exists.`,
    );
  return to;
}

async function restoreFile(
  catalog: Catalog,
  path: Name,
  wanted: Wanted,
  { to, dryRun = false, json }: RemoteRestoreOptions & { to: string },
): Promise<void> {
  const [{ retryAfterCollection }, { lookUp }] = await Promise.all([
    import('../../remote/catalog.js'),
    import('../../remote/lookup.js'),
  ]);
  const { content, mode, approximate = false } = await lookUp(catalog, path, wanted);
  const isNew = !isStdout(to) && !existsSync(to);
  let size = 0;
  if (!dryRun) {
    const umask = process.umask(0o077);
    const write = (): Promise<number> => writeOutput(to, catalog.reader.stream(content));
    // Output that has gone down a pipe cannot be restarted.
    size = await (isNew ? retryAfterCollection(catalog.remote, catalog, write) : write());
    if (isNew) chmodSync(to, mode & 0o777 & ~umask);
  } else if (content.length > 0) ({ size } = catalog.reader.get(content));
  if (approximate)
    print(['The version of that moment may have been dropped, so an earlier one stands in.'], process.stderr);
  if (isStdout(to) && !dryRun) return;
  if (json) printJson({ ...jsonPath(path), to, size, approximate, dryRun });
  else print([`${dryRun ? 'Would write' : 'Wrote'} ${printable(path)} to ${to} (${formatBytes(size)})`]);
}
