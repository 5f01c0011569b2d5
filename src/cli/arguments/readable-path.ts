/** Lets the commands that read plain files, `copy` and `delta`, read the path of a version while nothing is mounted. */
import { spawnSync } from 'node:child_process';
import { appendFileSync, chmodSync, existsSync, mkdtempSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { codeOf, YoreError } from '../../errors.js';
import { microsOf } from '../../os/clock.js';
import { isFolder } from '../../volume/modes.js';
import { beforeStopping } from '../signals.js';
import { withFolder } from './destination.js';
import { type Location, locate } from './locate.js';
import { isInVersions } from './no-history.js';
import type { Target } from './version-path.js';

/**
 * Runs `work` on a path that holds what `argument` names. For the path of a version in an unmounted volume, that is a
 * private temporary copy with the same last name. Otherwise it is `argument` itself.
 */
export async function withReadablePath<T>(argument: string, work: (path: string) => Promise<T>): Promise<T> {
  const location = isInVersions(argument) && !existsSync(argument) ? locationOf(argument) : undefined;
  const target = location && (await (await import('./version-path.js')).targetOf(location));
  if (!target?.when) return work(argument);
  const folder = mkdtempSync(join(tmpdir(), 'yore-version-'));
  const remove = (): void => {
    // A past folder's mode may shut its owner out.
    spawnSync('chmod', ['-R', 'u+rwX', '--', folder]);
    rmSync(folder, { recursive: true, force: true });
  };
  const cancel = beforeStopping(remove);
  try {
    const copy = join(folder, basename(resolve(argument)));
    await writeCopy({ ...target, when: target.when }, copy);
    return await work(/\/\.?$/.test(argument) ? `${copy}/` : copy);
  } finally {
    cancel();
    remove();
  }
}

function locationOf(argument: string): Location | undefined {
  // A colon before the first slash makes it a path on another host.
  if (/^[^/]*:/.test(argument)) return undefined;
  try {
    return locate(argument, undefined);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

async function writeCopy(
  { store, path, when, moment }: Target & Required<Pick<Target, 'when'>>,
  destination: string,
): Promise<void> {
  const { call } = await import('../../daemon/client.js');
  writeFileSync(destination, '');
  const append = (bytes: Uint8Array): Promise<void> => Promise.resolve(appendFileSync(destination, bytes));
  const { mode, mtime } = await call(store, 'readVersion', { path, when }, undefined, append);
  if (isFolder({ mode })) {
    rmSync(destination);
    const report = await withFolder(destination, () => call(store, 'export', { path, destination, at: moment }));
    if (report.failed > 0) throw new YoreError('EIO', report.notices.join('\n'));
  }
  chmodSync(destination, mode & 0o777);
  utimesSync(destination, microsOf(mtime) / 1e6, microsOf(mtime) / 1e6);
}
