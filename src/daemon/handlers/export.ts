import { YoreError } from '../../errors.js';
import type { ExportReport } from '../../plain/export.js';
import type { Name } from '../../volume/file-system.js';
import { isBelow } from '../../volume/paths.js';
import type { Handler } from './handler.js';

/** `destination` is the real path of an empty folder. */
export const exportHandler: Handler<{ path: Name; destination: string; at?: Name }, ExportReport> = {
  writes: false,
  async run({ volume, daemon, progress }, { path, destination, at }) {
    // Loaded late, like the volume: every command loads the handlers.
    const [{ exportTree }, { Records }] = await Promise.all([
      import('../../plain/export.js'),
      import('../../plain/records.js'),
    ]);
    const { store } = volume.parts;
    const origin = volume.damage.length === 0 ? new Records(store).origin : undefined;
    for (const own of [store.folder, daemon?.settings.mountPoint, origin?.path]) {
      if (own !== undefined && isBelow(destination, own))
        throw new YoreError(
          'EINVAL',
          `${destination} is inside ${own}. Choose a place outside the folder and its store.`,
        );
    }
    return exportTree(volume, path, destination, { at, progress });
  },
};
