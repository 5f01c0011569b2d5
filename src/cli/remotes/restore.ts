/** `yore restore --from`: one version of one file, straight from a remote. */
import { chmodSync, existsSync } from 'node:fs';
import { basename } from 'node:path';
import { YoreError } from '../../errors.js';
import { isStdout, refuseSharedStdout, writeOutput } from '../output/output-file.js';
import { formatBytes, jsonPath, print, printable, printJson } from '../output/output.js';
import type { PassphraseOptions } from '../arguments/passphrase.js';
import { argumentBytes } from '../arguments/paths.js';
import { unlockRemote, withRemote } from './access.js';

export interface RemoteRestoreOptions extends PassphraseOptions {
  readonly to?: string;
  readonly at?: string;
  readonly version?: string;
  readonly device?: string;
  readonly json?: boolean;
}

export async function restoreFromRemote(url: string, argument: string, options: RemoteRestoreOptions): Promise<void> {
  const { to = basename(argument), device } = options;
  refuseSharedStdout(to, options.json);
  const isNew = !isStdout(to) && !existsSync(to);
  if (options.to === undefined && !isNew)
    throw new YoreError(
      'EEXIST',
      `${to} exists here.\nSay where the file should go with --to, which may name this one.`,
    );
  const path = argumentBytes(argument);
  const [at, version] = [options.at, options.version].map((text) =>
    text === undefined ? undefined : argumentBytes(text),
  );
  const [{ Catalog, retryAfterCollection }, { lookUp }] = await Promise.all([
    import('../../remote/catalog.js'),
    import('../../remote/lookup.js'),
  ]);
  const { size, approximate } = await withRemote(await unlockRemote(url, options), async (remote) => {
    const catalog = await Catalog.read(remote);
    const { content, mode, approximate = false } = await lookUp(catalog, path, { at, version, device });
    const umask = process.umask(0o077);
    const write = (): Promise<number> => writeOutput(to, catalog.reader.stream(content));
    // Output that has gone down a pipe cannot be restarted.
    const written = await (isNew ? retryAfterCollection(remote, catalog, write) : write());
    if (isNew) chmodSync(to, mode & 0o777 & ~umask);
    return { size: written, approximate };
  });
  if (approximate)
    print(['The version of that moment may have been dropped, so an earlier one stands in.'], process.stderr);
  if (isStdout(to)) return;
  if (options.json) printJson({ ...jsonPath(path), to, size, approximate });
  else print([`Wrote ${printable(path)} to ${to} (${formatBytes(size)})`]);
}
