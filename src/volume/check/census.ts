import { sourcesOf } from '../../archive/contents.js';
import { versionsKey } from '../../archive/well-known-nodes.js';
import type { Key } from '../../store/keys.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { isFile } from '../modes.js';
import type { Parts } from '../parts.js';
import { inodeKey } from '../records/well-known-nodes.js';

/**
 * The true reference counts and totals, from reading every record. Valid only if the store did not change meanwhile.
 */
export interface Census {
  readonly contents: number[];
  readonly pins: Map<number, number>;
  readonly uses: Map<number, number>;
  readonly totals: { versions: number; logicalBytes: number; regularFiles: number; evictedBytes: number };
}

/** Every node that has the minor node which `keyOf` names. Without `keyOf`, every content. */
export async function nodesWith({ store }: Parts, keyOf?: (node: number) => Key): Promise<number[]> {
  const all: number[] = [];
  for await (const nodes of store.nodes(keyOf)) all.push(...nodes);
  return all;
}

function add(counts: Map<number, number>, node: number): void {
  counts.set(node, (counts.get(node) ?? 0) + 1);
}

export async function takeCensus(parts: Parts, slicer: TimeSlicer): Promise<Census> {
  const { store, inodes, archives } = parts;
  const totals = { versions: 0, logicalBytes: 0, regularFiles: 0, evictedBytes: 0 };
  const census: Census = { contents: await nodesWith(parts), pins: new Map(), uses: new Map(), totals };
  for (const node of census.contents) {
    for (const source of sourcesOf(store.findContent(node)?.data ?? { length: 0 })) add(census.uses, source);
    if (archives.contents.isEvicted(node)) totals.evictedBytes += archives.contents.length(node);
    await slicer.pause();
  }
  for (const ino of await nodesWith(parts, inodeKey)) {
    const inode = inodes.find(ino);
    if (!inode || !isFile(inode)) continue;
    for (const content of [inode.content, ...inode.borrowed]) add(census.pins, content);
    if (inode.nlink > 0) totals.regularFiles++;
    await slicer.pause();
  }
  for (const [, content] of parts.holds.entries()) add(census.pins, content);
  for (const archive of await nodesWith(parts, versionsKey)) {
    for (const [, { content }] of archives.versions(archive)) {
      add(census.pins, content);
      totals.versions++;
      totals.logicalBytes += store.findContent(content)?.data.length ?? 0;
      await slicer.pause();
    }
  }
  return census;
}

/** The contents whose recorded counts are not the true ones. */
export function miscounted({ store }: Parts, { contents, pins, uses }: Census): number[] {
  return contents.filter((node) => {
    const tally = store.findContent(node)?.tally;
    return tally && (tally.pins !== (pins.get(node) ?? 0) || tally.uses !== (uses.get(node) ?? 0));
  });
}
