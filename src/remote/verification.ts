/** Reads everything on a remote, and verifies each blob against its id. */
import type { Progress } from '../async/progress.js';
import { damageIn } from '../archive/verifier.js';
import type { Name } from '../volume/file-system.js';
import { Catalog, deviceName } from './catalog.js';
import { readConfig } from './format/config.js';
import { isList } from './format/blobs.js';
import { type Blob, keyOf, remoteDamage } from './format/records.js';
import type { Remote } from './format/remote.js';
import { contentOf } from './format/siblings.js';
import { DamagedBlocks } from './index/damaged-blocks.js';
import { inPackOrder } from './index/pack-order.js';
import { PRESENT } from './index/table.js';

export interface RemoteProblem {
  readonly path: Name;
  /** The damaged version, in the history of `device`. If both are absent, the file's current content is damaged. */
  readonly version?: number;
  readonly device?: string;
  readonly problem: string;
}

export interface RemoteCheck {
  readonly versions: number;
  readonly damage: RemoteProblem[];
  /** The versions that this device has evicted and the remote no longer has. Absent if there are none. */
  readonly missing?: RemoteProblem[];
}

/** What is wrong with each blob that cannot be read. */
async function unreadable(
  { remote, index, blobs, reader }: Catalog,
  progress?: Progress,
): Promise<Map<string, string>> {
  const problems = new Map<string, string>();
  const lists = index.table(PRESENT);
  let [done, total] = [0, 0];
  const hasBody = (blob: Blob): boolean => {
    if (isList(blob)) lists.set(keyOf(blob.id), true);
    else total++;
    return !isList(blob);
  };
  const damagedBlocks = new DamagedBlocks(remote.packs);
  for await (const blob of inPackOrder(index, blobs.values(), hasBody)) {
    const problem = await damagedBlocks.damageIn(blob, () => reader.bytes(blob.id));
    if (problem) problems.set(keyOf(blob.id), problem);
    progress?.(++done, total);
    await index.pause();
  }
  for await (const [key] of lists.entries()) {
    const id = Buffer.from(key, 'latin1');
    let inner: string | undefined;
    const problem = await damageIn(() => {
      for (const leaf of reader.leaves(id)) inner ??= problems.get(keyOf(leaf.id));
    });
    if (problem ?? inner) problems.set(key, (problem ?? inner)!);
    await index.pause();
  }
  return problems;
}

/**
 * Reports the damage on a remote. `discard` holds the keys of the damaged blobs, for `CollectOptions.discard`.
 * `findMissing` is told which blobs the log lists.
 */
export async function verify(
  remote: Remote,
  progress?: Progress,
  findMissing?: (has: (id: Buffer) => boolean) => Promise<RemoteProblem[]>,
): Promise<RemoteCheck & { discard: Set<string> }> {
  if (!(await readConfig(remote.objects))) throw remoteDamage('config, which holds its key, is missing');
  const damage: RemoteProblem[] = [];
  const catalog = await Catalog.read(remote, (problem) => damage.push({ path: '', problem }));
  let problems: Map<string, string>;
  let epoch: number;
  do {
    ({ epoch } = catalog.position);
    problems = await unreadable(catalog, progress);
    if (problems.size > 0) await remote.log.follow(catalog);
  } while (catalog.position.epoch !== epoch);

  const problemOf = (id: Buffer): string | undefined =>
    id.length === 0 || catalog.blobs.has(keyOf(id)) ? problems.get(keyOf(id)) : 'Its content is not on the remote.';
  let versions = 0;
  for (const image of catalog.images.values()) {
    for await (const [archive, path] of image.paths()) {
      for (const { number, content } of image.versionsOf(archive).filter(({ version }) => version)) {
        const problem = problemOf(content);
        if (problem) damage.push({ path, version: number, device: deviceName(image.device.id), problem });
        versions++;
      }
    }
  }
  const named = new Set(damage.map(({ path }) => path));
  for await (const [path, siblings] of catalog.paths.entries()) {
    const problem = siblings.map((update) => problemOf(contentOf(update))).find(Boolean);
    if (problem && !named.has(path)) damage.push({ path, problem });
  }
  const missing = await findMissing?.((id) => catalog.blobs.has(keyOf(id)));
  await catalog.close();
  const [other] = problems.values();
  if (other && damage.length === 0) damage.push({ path: '', problem: other });
  return { versions, damage, ...(missing?.length && { missing }), discard: new Set(problems.keys()) };
}
