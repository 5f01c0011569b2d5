/** Repairs a store that is not open, with every other copy of its bytes that this machine can reach. */
import type { Progress } from '../archive/background/background.js';
import type { Log } from '../errors.js';
import { plainCopySource } from '../plain/repair-source.js';
import { type Connect, refetch } from '../remote/refetch.js';
import { mendDependencies } from '../replay/mending.js';
import { type RepairReport, repairStore } from '../volume/check/repair.js';

export interface RepairSettings {
  readonly log?: Log;
  readonly progress?: Progress;
  /** Leave the remotes out. */
  readonly offline?: boolean;
  readonly connect?: Connect;
  /** Where the store was mounted, in case it has lost the record of its plain folder. */
  readonly plainFolder?: string;
}

export function repairFromAllSources(store: string, settings: RepairSettings = {}): Promise<RepairReport> {
  const { log, progress, offline, connect, plainFolder } = settings;
  return repairStore(store, {
    log,
    progress,
    plainCopy: plainCopySource(plainFolder),
    async refetch(parts, damaged) {
      const mended = await mendDependencies(parts, damaged);
      const left = offline ? [] : damaged.filter(({ content }) => !mended.has(content));
      await refetch(parts, left, connect);
    },
  });
}
