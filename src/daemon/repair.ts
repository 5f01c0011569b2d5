/** Repairs a store that is not open, with every other copy of its bytes that this machine can reach. */
import type { Progress } from '../async/progress.js';
import type { Log } from '../errors.js';
import { PlainCopySource } from '../plain/repair-source.js';
import { type Connect, refetch } from '../remote/refetch.js';
import { repairDependencies } from '../replay/repair.js';
import { repairStore } from '../volume/api/repair.js';
import type { RepairReport } from '../volume/api/types.js';

export interface RepairSettings {
  readonly log?: Log;
  readonly progress?: Progress;
  /** Leave the remotes out, and do not wait for a plain copy that is out of reach. */
  readonly offline?: boolean;
  readonly connect?: Connect;
  /** Where the store was mounted, in case it has lost the record of its plain folder. */
  readonly plainFolder?: string;
  /** Where the plain folder may be now, if it is not where the store last saw it. */
  readonly movedTo?: string;
}

export interface RepairOutcome extends RepairReport {
  /** Lines for the user. */
  readonly notices: string[];
}

export async function repairFromAllSources(store: string, settings: RepairSettings = {}): Promise<RepairOutcome> {
  const { log, progress, offline, connect, plainFolder, movedTo } = settings;
  const plainCopy = new PlainCopySource({ mountPoint: plainFolder, movedTo, offline });
  const report = await repairStore(store, {
    log,
    progress,
    plainCopy,
    async refetch(volume, damaged) {
      const repaired = await repairDependencies(volume, damaged);
      const left = offline ? [] : damaged.filter(({ content }) => !repaired.has(content));
      await refetch(volume, left, connect);
    },
  });
  const { absence } = plainCopy;
  const notices =
    absence && report.lost.list ? [`${absence} Its next mount takes in the files that the store lacks.`] : [];
  return { ...report, notices };
}
