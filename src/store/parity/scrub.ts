/** Reads covered files and their groups from the disk itself, to repair a fault before a second one joins it. */
import fs from 'node:fs';
import path from 'node:path';
import { codeOf } from '../../errors.js';
import { type GroupFile, PARITY_FOLDER } from './catalog.js';
import { readChunks } from './chunks.js';
import { BLOCK_BYTES, type Extent, Group } from './group.js';
import type { Parity } from './parity.js';

const MOST_GROUP_BYTES = 4 * 1024 * 1024;

export interface ScrubOptions {
  /** Stop after about this many bytes. The groups that have waited longest come first. */
  readonly budget?: number;
  /** Rewrite any group whose damage is beyond repair, so that the rest of its stripes are covered once more. */
  readonly acceptLoss?: boolean;
}

function ignoreMissing(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
  return undefined;
}

/** A group's modification time is when it was last written or scrubbed. One in the future is from a wrong clock. */
async function lastScrubbed(file: string): Promise<number> {
  const time = (await fs.promises.stat(file).catch(ignoreMissing))?.mtimeMs ?? 0;
  return time > Date.now() + 1000 ? 0 : time;
}

async function isSoundGroup(file: string): Promise<boolean> {
  const end = Math.min(fs.statSync(file).size, MOST_GROUP_BYTES);
  const parts: Buffer[] = [];
  for await (const chunk of readChunks(file, { start: 0, end }, 'disk')) {
    const bytes = chunk.slice(chunk.position, Math.min(chunk.end, end));
    if (!bytes) return false;
    parts.push(Buffer.from(bytes));
  }
  const bytes = Buffer.concat(parts);
  return Group.parse(bytes)?.hasSoundParity(bytes) ?? false;
}

async function scrubGroupFile({ catalog, faults }: Parity, group: GroupFile): Promise<void> {
  const isSound = await isSoundGroup(catalog.pathOf(group)).catch(ignoreMissing);
  if (isSound || catalog.named(group.name) !== group) return;
  group.isDamaged = true;
  // A pool with no header is listed when it is replaced, and a group that was deleted is no fault of the disk.
  if (isSound === false && group.extents.length > 0)
    faults.add({ file: `${PARITY_FOLDER}/${group.name}`, position: 0, repaired: true });
}

/** Yields the bytes that each step has read. Returns whether all of the extent is sound now. */
async function* scrubExtent({ repairer }: Parity, store: string, extent: Extent): AsyncGenerator<number, boolean> {
  let isSound = true;
  try {
    for await (const chunk of readChunks(path.join(store, extent.file), extent, 'disk')) {
      if (repairer.correct(extent.file, chunk) === 'damaged') isSound = false;
      yield Math.max(BLOCK_BYTES, chunk.end - chunk.position);
    }
  } catch (error) {
    ignoreMissing(error);
  }
  return isSound;
}

/** Yields the bytes that each step has read. The update that must follow writes the groups that were found damaged. */
export async function* scrub(parity: Parity, store: string, options: ScrubOptions): AsyncGenerator<number, void> {
  const { catalog } = parity;
  const { budget = Infinity, acceptLoss = false } = options;
  const times = new Map<GroupFile, number>();
  for (const group of catalog.all()) times.set(group, await lastScrubbed(catalog.pathOf(group)));
  let done = 0;
  for (const [group] of [...times].sort((a, b) => a[1] - b[1])) {
    if (done >= budget) return;
    if (catalog.named(group.name) !== group) continue;
    await scrubGroupFile(parity, group);
    for (const extent of group.extents) {
      if (!(yield* scrubExtent(parity, store, extent)) && acceptLoss) group.isDamaged = true;
      done += extent.end - extent.start;
    }
    await parity.disk.touch(catalog.pathOf(group)).catch(() => undefined);
  }
}
