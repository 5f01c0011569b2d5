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
      return volume.purge(path, { dryRun, progress, onErase: () => remotes.notePurge() });
    },
  };
}

export const purge = purging(false);
export const planPurge = purging(true);
