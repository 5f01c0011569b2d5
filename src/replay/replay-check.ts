/** For `yore check`: finds the versions that are stored only as an operation, and cannot be replayed on this machine. */
import type { Progress } from '../async/progress.js';
import { codeOf, messageOf } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import { TimeSlicer } from '../async/time-slicer.js';
import type { Name } from '../volume/file-system.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { whyNoReplay } from './trace/tools.js';

type CheckedVolume = Pick<VolumeApi, 'store' | 'contents' | 'historyRecords'>;

export interface Unreplayable {
  readonly path: Name;
  readonly version: number;
  readonly problem: string;
}

/** Skips damaged name logs and archives, since the rest of the check reports them. */
async function versionsByOperation({
  store,
  contents,
  historyRecords,
}: CheckedVolume): Promise<{ path: Name; version: number; content: number }[]> {
  const slicer = new TimeSlicer(store);
  const found: { path: Name; version: number; content: number }[] = [];
  for (const { kind, node, path } of unlessDamaged(() => [...historyRecords.walk(() => undefined)]) ?? []) {
    for (const [version, { content }] of (kind === 'archive' &&
      unlessDamaged(() => [...historyRecords.archives.versions(node)])) ||
      []) {
      if (contents.isByOperation(content)) found.push({ path, version, content });
      await slicer.pause();
    }
  }
  return found;
}

/** Replays each version that is stored by operation, as a read would. Nothing less proves that it can be replayed. */
export async function findUnreplayable(volume: CheckedVolume, progress?: Progress): Promise<Unreplayable[]> {
  const { contents } = volume;
  const versions = await versionsByOperation(volume);
  const failed: Unreplayable[] = [];
  let obstacle: Promise<string | undefined> | undefined;
  for (const [done, { path, version, content }] of versions.entries()) {
    progress?.(done, versions.length);
    try {
      await contents.ready(content);
    } catch (error) {
      if (codeOf(error) === 'ECANCELED') throw error;
      // Retention may have dropped the version meanwhile.
      if (!contents.isByOperation(content)) continue;
      const failure = messageOf(error).replace(/^Version \d+ of .* could not be replayed: /s, '');
      const reason = await (obstacle ??= whyNoReplay());
      failed.push({ path, version, problem: reason && !failure.includes(reason) ? `${reason}; ${failure}` : failure });
    }
  }
  return failed;
}
