import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Name } from '../file-system.js';
import { walkHistoryInSlices } from '../history/history-walk.js';
import type { Parts } from '../parts.js';
import { isBelow } from '../paths.js';
import { Costs } from './costs.js';

export interface UsageInfo {
  readonly path: Name;
  readonly deleted: boolean;
  readonly versions: number;
  /** What the versions would take as plain copies. */
  readonly logicalBytes: number;
  /** About what they take in the store, and how much of that is for versions other than the current one. */
  readonly storedBytes: number;
  readonly historyBytes: number;
}

/** What the history of each file at or below a path costs, the most expensive first. */
export async function usageBelow({ nameLogs, archives }: Parts, top: Name, slicer: TimeSlicer): Promise<UsageInfo[]> {
  const reached = [];
  for await (const found of walkHistoryInSlices(nameLogs, slicer))
    if (found.kind === 'archive' && isBelow(found.path, top)) reached.push(found);
  const costs = new Costs(archives.contents);
  const usage = new Map<Name, UsageInfo>();
  // Live files come first and temporary names last, so that shared bytes count where a user would look for them.
  const order = { live: 0, deleted: 1, temporary: 2 };
  for (const { node, path, fate } of reached.sort((a, b) => order[a.fate] - order[b.fate])) {
    let { versions, logicalBytes, storedBytes, historyBytes, deleted } = usage.get(path) ?? {
      versions: 0,
      logicalBytes: 0,
      storedBytes: 0,
      historyBytes: 0,
      deleted: true,
    };
    deleted &&= fate !== 'live';
    for (const [i, [, version]] of [...archives.versions(node)].reverse().entries()) {
      const cost = costs.ofVersion(version.content);
      versions++;
      logicalBytes += archives.sizeOf(version);
      storedBytes += cost;
      if (i > 0 || fate !== 'live') historyBytes += cost;
      await slicer.pause();
    }
    if (versions > 0 && fate !== 'temporary')
      usage.set(path, { path, deleted, versions, logicalBytes, storedBytes, historyBytes });
  }
  return [...usage.values()].sort((a, b) => b.historyBytes - a.historyBytes || b.storedBytes - a.storedBytes);
}
