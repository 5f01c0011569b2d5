/** The requests of `yore du` and `yore purge`. */
import type { Name } from '../../volume/file-system.js';
import type { PurgeReport, UsageInfo } from '../../volume/api/types.js';
import type { Handler } from './handler.js';

export const usage: Handler<{ path: Name }, UsageInfo[]> = {
  writes: false,
  run: ({ volume }, { path }) => volume.history.usage(path),
};

function purging(dryRun: boolean): Handler<{ path: Name }, PurgeReport> {
  return {
    writes: !dryRun,
    async run({ volume, services, progress }, { path }) {
      const remotes = await services.remotes();
      // An index that a killed `restore --from` left behind has names in it.
      if (!dryRun) await (await import('../../remote/index/index-folder.js')).sweepIndexFolders();
      return volume.purge(path, { dryRun, progress, onErase: () => remotes.notePurge() });
    },
  };
}

export const purge = purging(false);
export const planPurge = purging(true);
