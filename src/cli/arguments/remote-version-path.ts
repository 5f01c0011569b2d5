/** The path of a version for `restore --from`, which has only a remote to look it up in. */
import { codeOf } from '../../errors.js';
import type { Catalog } from '../../remote/catalog.js';
import type { Wanted } from '../../remote/lookup.js';
import { type Name, VERSIONS_NAME } from '../../volume/file-system.js';
import { namesIn } from '../../volume/paths.js';
import { type KindsOf, readVersionPath } from '../../volume/version-paths.js';
import { argumentBytes } from './paths.js';
import { refuseSecondVersion } from './version-path.js';

/** The file or folder that a path from the top is about, and the state of it that the path or the flags choose. */
export async function remoteTargetOf(
  catalog: Catalog,
  given: Name,
  flags: { readonly at?: string; readonly version?: string; readonly device?: string },
): Promise<{ path: Name; wanted: Wanted }> {
  const { device } = flags;
  const [at, version] = [flags.at, flags.version].map((text) => (text === undefined ? undefined : argumentBytes(text)));
  const wanted = { at, version, device };
  const names = namesIn(given);
  const top = names.indexOf(VERSIONS_NAME);
  const kindsOf: KindsOf = (path) => kindsIn(catalog, path, device);
  if (top < 0 || (await kindsOf(given)).length > 0) return { path: given, wanted };
  const {
    path,
    past,
    version: label,
  } = await readVersionPath(names.slice(0, top).join('/'), names.slice(top + 1), kindsOf);
  const when = past ? { at: past.label } : label === undefined ? undefined : { version: label };
  refuseSecondVersion({ path, when }, { '--at': at, '--version': version });
  return { path, wanted: { ...wanted, ...when } };
}

async function kindsIn(catalog: Catalog, path: Name, device: string | undefined): ReturnType<KindsOf> {
  const [{ lookUpFolder }, { lookUp }] = await Promise.all([
    import('../../remote/folder-lookup.js'),
    import('../../remote/lookup.js'),
  ]);
  if (await lookUpFolder(catalog, path, { device })) return ['folder'];
  try {
    await lookUp(catalog, path, { device });
    return ['file'];
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw error;
  }
}
