/** The request of `yore export`. */
import { YoreError } from '../../errors.js';
import type { ExportReport } from '../../plain/export.js';
import type { Name } from '../../volume/file-system.js';
import { isBelow } from '../../volume/paths.js';
import type { Handler } from './handler.js';

export interface ExportRequest {
  path: Name;
  /** The real path of a folder, which is empty unless `inPlace`. */
  destination: string;
  /** In microseconds since 1970. */
  at?: number;
  inPlace?: boolean;
  delete?: boolean;
  exclude?: readonly Name[];
}

const exportHandler: Handler<ExportRequest, ExportReport> = {
  writes: false,
  async run({ volume, daemon, progress }, { path, destination, at, inPlace, delete: deletes, exclude }) {
    // Imported here so that other commands, which all load this file, do not pay for these modules.
    const [{ exportTree }, { Records }] = await Promise.all([
      import('../../plain/export.js'),
      import('../../plain/records.js'),
    ]);
    const { store } = volume;
    const origin = volume.damage.length === 0 ? new Records(volume).origin : undefined;
    for (const own of [store.folder, daemon?.settings.mountPoint, origin?.path]) {
      if (own !== undefined && isBelow(destination, own))
        throw new YoreError(
          'EINVAL',
          `${destination} is inside ${own}. Choose a place outside the folder and its store.`,
        );
      if (own !== undefined && inPlace && (destination === '/' || isBelow(own, destination)))
        throw new YoreError(
          'EINVAL',
          `${destination} holds ${own}. Choose a place apart from the folder and its store.`,
        );
    }
    if (inPlace) {
      const { exportInPlace } = await import('../../copy/export-in-place.js');
      return exportInPlace(volume, path, destination, { at, delete: deletes, exclude, progress });
    }
    return exportTree(volume, path, destination, { at, exclude, progress });
  },
};

export { exportHandler as export };
