import type { Contents } from './contents.js';
import { deltaOf } from './views/delta.js';

function deltaSources(contents: Contents, node: number): readonly number[] {
  return deltaOf(contents.get(node).data)?.sources ?? [];
}

/**
 * Readies `node` to become a delta on `sources`, if that makes no cycle and no chain of more than `limit` deltas, by
 * raising the height of everything beneath it. Contents are shared between archives, so no one archive can tell.
 */
export function chain(contents: Contents, node: number, sources: readonly number[], limit: number): boolean {
  const heights = new Map<number, number>();
  let level: Iterable<number> = sources;
  for (let height = contents.get(node).tally.height + 1; ; height++) {
    const below = new Set<number>();
    for (const source of level) {
      if (source === node || height > limit) return false;
      heights.set(source, height);
      for (const next of deltaSources(contents, source)) below.add(next);
    }
    if (below.size === 0) break;
    level = below;
  }
  for (const [source, height] of heights) {
    if (contents.get(source).tally.height < height) contents.annotate(source, { height });
  }
  return true;
}
