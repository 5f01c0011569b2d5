/** Decides which groups a store's files should have. It touches no disk. */
import { BLOCK_BYTES, blockCount, type Extent, totalBlocks } from './group.js';

/** The most that one group covers, which bounds the memory and the time that writing it takes. */
const EXTENT_BYTES = 32 * 1024 * 1024;
/** A group takes at least three blocks, so files below this size share one. */
const LEAST_ALONE_BYTES = 512 * 1024;
/** In a store below this size, even two groups would cost more than the share that parity may take. */
const SMALL_STORE_BYTES = 2 * 1024 * 1024;
/** A pool is written again whenever one of its files goes, so it is kept small. */
const POOL_BLOCKS = (4 * 1024 * 1024) / BLOCK_BYTES;

/** How many bytes to cover of each file, by its path within the store. */
export type FileSizes = ReadonlyMap<string, number>;

export interface Pool {
  readonly extents: readonly Extent[];
  readonly isDamaged: boolean;
}

/** LevelDB replaces its manifest and its log at each opening, which would spoil a pool each time. */
export function isShortLived(file: string): boolean {
  return file.startsWith('db/') && !file.endsWith('.ldb');
}

/** Sorts the files into extents that get a group each, and small files that share pools. */
export function divide(sizes: FileSizes): { alone: Extent[]; pooled: Extent[] } {
  let total = 0;
  for (const [file, size] of sizes) if (!isShortLived(file)) total += size;
  const [alone, pooled]: [Extent[], Extent[]] = [[], []];
  for (const [file, size] of sizes) {
    const isAlone = isShortLived(file) || (size >= LEAST_ALONE_BYTES && total >= SMALL_STORE_BYTES);
    for (let start = 0; start < size; start += EXTENT_BYTES)
      (isAlone ? alone : pooled).push({ file, start, end: Math.min(size, start + EXTENT_BYTES) });
  }
  return { alone, pooled };
}

/** The pools to write so that each of the `wanted` extents is in exactly one, and the present pools that then go. */
export function planPools<P extends Pool>(
  wanted: readonly Extent[],
  present: readonly P[],
): { write: Extent[][]; remove: P[] } {
  const unpooled = new Map(wanted.map((extent) => [extent.file, extent]));
  const intact = present.filter(({ extents, isDamaged }) => {
    if (isDamaged || !extents.every(({ file, end }) => unpooled.get(file)?.end === end)) return false;
    for (const { file } of extents) unpooled.delete(file);
    return true;
  });
  // Pools that are less than half full are merged with the new files, so that few such pools ever exist.
  const kept = new Set(intact.filter(({ extents }) => unpooled.size === 0 || totalBlocks(extents) >= POOL_BLOCKS / 2));
  const merged = intact.filter((pool) => !kept.has(pool)).flatMap(({ extents }) => extents);
  const write: Extent[][] = [];
  let freeBlocks = 0;
  for (const extent of [...merged, ...unpooled.values()]) {
    if (blockCount(extent) > freeBlocks) {
      write.push([]);
      freeBlocks = POOL_BLOCKS;
    }
    write.at(-1)!.push(extent);
    freeBlocks -= blockCount(extent);
  }
  return { write, remove: present.filter((pool) => !kept.has(pool)) };
}
