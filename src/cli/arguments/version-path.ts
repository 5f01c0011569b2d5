/** Lets a command take the path of a version, such as `.versions/plan.md/3`, where it takes a file. */
import { join, relative } from 'node:path';
import { call, callDaemon } from '../../daemon/client.js';
import type { ResolvedPath } from '../../daemon/handlers/version-paths.js';
import { codeOf, YoreError } from '../../errors.js';
import type { When } from '../../volume/api/history-queries.js';
import type { Name } from '../../volume/file-system.js';
import { printablePath } from '../output/output.js';
import type { Location } from './locate.js';
import { isInVersions } from './no-history.js';

/** A file or folder, and the state of it that the user's path named, if it named one. */
export type Target = Location & ResolvedPath;

/** Turns a location under `.versions` into the file or folder that it is about. Any other stays as it is. */
export async function targetOf(location: Location): Promise<Target> {
  const { store, path, realPath } = location;
  // Only a mount can have another name for `.versions`, so an unmounted store need not be opened for other paths.
  const ask = isInVersions(path) ? call : callDaemon;
  const resolved = await ask(store, 'resolvePath', { path }).catch((error) => {
    // A daemon of the first release, which was running when yore was upgraded.
    if (codeOf(error) !== 'ENOSYS') throw error;
  });
  if (!resolved || resolved.path === path) return location;
  return { store, ...resolved, realPath: realPath && join(realPath, relative(`/${path}`, `/${resolved.path}`)) };
}

/** `others` holds the values of the flags and arguments that choose a version too, by the names that users know. */
export function refuseSecondVersion(
  { path, when }: { readonly path: Name; readonly when?: When },
  others: Readonly<Record<string, unknown>>,
): void {
  const other = Object.keys(others).find((name) => others[name] !== undefined);
  if (when === undefined || other === undefined) return;
  throw new YoreError(
    'USAGE',
    `The path names a version of ${printablePath(path)} already, so it cannot go with ${other}.\n` +
      'Leave that out, or give the path of the file or folder itself.',
  );
}
