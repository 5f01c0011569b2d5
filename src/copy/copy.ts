import { lstatSync, statSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { YoreError } from '../errors.js';
import { unless } from '../os/file-calls.js';
import type { Name } from '../volume/file-system.js';
import { textOf } from '../volume/paths.js';
import { type Hooks, Job, type Settings } from './job.js';
import { rawPath, resolveDestination, resolveSource, topName } from './copy-root.js';
import { receive } from './receiver.js';
import { parseLocation, type RemoteShell, withRemote } from './remote-shell.js';
import { type CopyReport, runClient, runLocally, sendPath } from './session.js';

/** Makes `destination` like `source`. One of them may be `host:path`. */
export async function copy(
  source: Name,
  destination: Name,
  settings: Settings & RemoteShell,
  hooks?: Hooks,
): Promise<CopyReport> {
  const [from, to] = [parseLocation(source), parseLocation(destination)];
  if (from.host && to.host)
    throw new YoreError('USAGE', 'Both paths are remote. Run the copy on one of the two hosts.');
  const name = topName(from.path);
  const job = new Job(settings, hooks);
  const host = from.host ?? to.host;
  if (host === undefined) {
    const leftOut = checkOverlap(from.path, to.path, settings);
    return runLocally({ path: to.path, name }, job, (channel) => sendPath(channel, from.path, job, leftOut));
  }
  const serverSends = from.host !== undefined;
  // A mistyped path should show before a password is asked for.
  if (!serverSends) resolveSource(from.path);
  return withRemote(host, settings, (channel) =>
    runClient(channel, { serverSends, path: (serverSends ? from : to).path, name }, job, () =>
      serverSends ? receive(channel, to.path, name, job) : sendPath(channel, from.path, job),
    ),
  );
}

function identityOf(path: Name, stat = lstatSync): string | undefined {
  const stats = unless(['ENOENT', 'ENOTDIR'], () => stat(rawPath(path), { bigint: true }));
  return stats && `${stats.dev}:${stats.ino}`;
}

/** The path of `inner` relative to `outer`, if it lies below. Comparing inodes sees through bind mounts. */
function pathBelow(inner: Name, outer: Name): Name | undefined {
  const wanted = identityOf(outer);
  for (let above = inner; wanted !== undefined; above = dirname(above)) {
    if (identityOf(above) === wanted) return relative(above, inner);
    if (above === '/') break;
  }
  return undefined;
}

/** Refuses a copy that would change its own source. Returns the part of the source that is the destination, if any. */
function checkOverlap(source: Name, destination: Name, settings: Settings): Name | undefined {
  const { top, isFolder } = resolveSource(source);
  const target = resolveDestination(destination, topName(source), isFolder);
  const within = pathBelow(top, target);
  if (within === '')
    throw new YoreError('EINVAL', `${textOf(source)} would be copied onto itself. Choose another destination.`);
  if (!isFolder) {
    const linked = unless(['ELOOP', 'EACCES', 'ENAMETOOLONG'], () => identityOf(top, statSync));
    if (linked !== undefined && linked === identityOf(target))
      throw new YoreError(
        'EINVAL',
        `${textOf(source)} is a link to ${textOf(target)}, and would replace it. Choose another destination.`,
      );
    return undefined;
  }
  if (within !== undefined && (settings.delete || identityOf(join(top, within.split('/')[0]!))))
    throw new YoreError(
      'EINVAL',
      `${textOf(source)} is inside the destination, and would be changed. Move it out first.`,
    );
  if (settings.delete && pathBelow(target, top) !== undefined)
    throw new YoreError(
      'EINVAL',
      `The destination is inside ${textOf(source)}, so --delete would remove part of the source. Choose another.`,
    );
  // The folder that will hold the copy is left out too, or each run would copy the one before.
  return pathBelow(resolveDestination(destination, '', true), top) || pathBelow(target, top);
}
