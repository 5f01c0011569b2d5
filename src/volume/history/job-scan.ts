/** Finds what jobs did by reading history itself, for when their records cannot tell. */
import type { Archives } from '../../archive/archives.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Name } from '../file-system.js';
import { isFile } from '../modes.js';
import type { TouchedName } from '../records/jobs.js';
import type { NameLogs } from '../records/name-logs.js';
import { type HistoryStart, type OnFailure, walkHistoryInSlices } from './history-walk.js';

interface HistoryRecords {
  readonly nameLogs: NameLogs;
  readonly archives: Archives;
}

/** The jobs that recorded a state or a version at a name. The versions that a rename brought along do not count. */
export function jobsAt({ nameLogs, archives }: HistoryRecords, nameLog: number, name: Name): Set<number> {
  const jobs = new Set<number>();
  const states = [...nameLogs.changes(nameLog, name)];
  for (const [i, [time, state]] of states.entries()) {
    jobs.add(state.job);
    if (state.gone || !isFile(state) || !state.archive) continue;
    const first = (archives.latest(state.archive, time - 1)?.[0] ?? 0) + 1;
    for (const [, { job }] of archives.versions(state.archive, first, (states[i + 1]?.[0] ?? Infinity) - 1))
      jobs.add(job);
  }
  jobs.delete(0);
  return jobs;
}

/** Every name in history, or every name inside `from`, with the jobs that touched it. */
export async function* scanJobs(
  records: HistoryRecords,
  slicer: TimeSlicer,
  { from, onFailure }: { from?: HistoryStart; onFailure?: OnFailure } = {},
): AsyncGenerator<[TouchedName, Set<number>]> {
  const { nameLogs } = records;
  for await (const { kind, node, path } of walkHistoryInSlices(nameLogs, slicer, onFailure, from)) {
    if (kind !== 'nameLog') continue;
    try {
      for (const [name] of nameLogs.states({ node, until: Infinity })) {
        yield [{ nameLog: node, name }, jobsAt(records, node, name)];
        await slicer.pause();
      }
    } catch (error) {
      if (!onFailure) throw error;
      onFailure(error, path);
    }
  }
}
