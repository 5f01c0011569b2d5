/** `yore fetch`: makes evicted files and versions local again. */
import { materialize } from '../../archive/materialize.js';
import type { Progress } from '../../async/progress.js';
import { codeOf, messageOf, YoreError } from '../../errors.js';
import type { LiveNode } from '../../volume/api/types.js';
import { failureAt } from '../../volume/failure-at.js';
import type { Name } from '../../volume/file-system.js';
import { isFolder } from '../../volume/modes.js';
import { isBelow, textOf } from '../../volume/paths.js';
import type { Volume } from '../../volume/volume.js';
import { walkInSlices } from '../../volume/walk.js';
import { RemoteState } from '../state/remote-state.js';
import { reliesOn } from './claims.js';

/** Versions are stored whole as they arrive, so the store is compacted each time it has grown by this much. */
const COMPACT_AFTER_BYTES = 256 * 1024 ** 2;

export interface FetchReport {
  /** How many contents were fetched, and their length. */
  fetched: number;
  bytes: number;
  /** The paths of the contents that no remote could give. */
  readonly missing: { readonly path: Name; readonly problem: string }[];
}

/** Fetches the current files at or below `path`, and unless `onlyCurrent` is set, all versions there. */
export async function fetchBack(
  volume: Volume,
  { path, onlyCurrent }: { path: Name; onlyCurrent?: boolean },
  progress?: Progress,
): Promise<FetchReport> {
  const { contents, evictions, trees } = volume;
  if (!onlyCurrent && volume.config.localSize !== undefined) {
    const advice =
      "Run 'yore config local-size off' in the volume first, or fetch only the current files with --current.";
    throw new YoreError('EINVAL', `With local-size set, old versions would be evicted again.\n${advice}`);
  }
  const [slicer, top] = [volume.slicer(), trees.find(path)];
  if (!top && volume.history.kinds(path).length === 0)
    throw new YoreError('ENOENT', `${textOf(path)} does not exist, and has no history.`);
  const wanted = new Map<number, Name>();
  const children = ({ node }: { node: LiveNode }): Iterable<[Name, LiveNode]> =>
    isFolder(node) && trees.findInode(node.ino) ? [...trees.children(node)] : [];
  for await (const visit of top ? walkInSlices<LiveNode>(top, { path, children }, slicer) : [])
    if (contents.isEvicted(visit.node.content)) wanted.set(visit.node.content, visit.path);
  const versioned = new Map((await evictions.evicted(slicer)).map((found) => [found.content, found]));
  for (const { content, versions } of onlyCurrent ? [] : versioned.values()) {
    const version = versions.find((other) => isBelow(other.path, path));
    if (version && !wanted.has(content)) wanted.set(content, version.path);
  }
  const isEverything = path === '' && !onlyCurrent;
  for await (const content of isEverything ? evictions.all(slicer) : []) wanted.set(content, wanted.get(content) ?? '');

  const reliedOn = RemoteState.all(volume).filter(reliesOn);
  const report: FetchReport = { fetched: 0, bytes: 0, missing: [] };
  let compactedAt = 0;
  for (const [content, where] of wanted) {
    progress?.(report.fetched + report.missing.length, wanted.size);
    if (!contents.isEvicted(content)) continue;
    const length = contents.length(content);
    try {
      await materialize(contents, content, slicer);
    } catch (error) {
      if (codeOf(error) !== 'DAMAGED') failureAt(where)(error);
      report.missing.push({ path: where, problem: messageOf(error).split('\n')[0]! });
      continue;
    }
    const found = versioned.get(content);
    if (found) evictions.requeue(found);
    report.fetched++;
    if ((report.bytes += length) - compactedAt < COMPACT_AFTER_BYTES) continue;
    await volume.compact();
    compactedAt = report.bytes;
  }
  if (path === '') evictions.setLazy(false);
  // The next push then writes an entry even if nothing has changed, and so says that this device needs no guarding.
  for (const remoteState of reliedOn) if (!reliesOn(remoteState)) remoteState.subscription.add({ kind: 'tags' });
  await volume.store.sync();
  return report;
}
