import type { Contents } from './contents.js';
import { deltaOf } from './views/delta.js';

function deltaSources(contents: Contents, node: number): readonly number[] {
  return deltaOf(contents.get(node).data)?.sources ?? [];
}

/**
 * Returns whether `node` may become a delta on `sources`: that must make no cycle, and no chain of more than `limit`
 * deltas. If it may, this raises `Tally.height` of the sources and of everything beneath them. Heights are kept with
 * the contents because archives share contents, so no one archive shows how long a chain is.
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
