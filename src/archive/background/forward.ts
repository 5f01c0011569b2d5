import { deltaOf } from '../views/delta.js';
import type { Batch } from './batch.js';
import type { NewVersion, Install, Method, Rewriter } from './method.js';

/**
 * XDFS-f, or version jumping: each version is a delta on its cluster's first, so none needs more than one. The deltas
 * grow as the versions drift from it, and a cluster ends at the first that would make its compression worse.
 */
export class ForwardMethod implements Method {
  readonly depthLimit = 1;

  constructor(private readonly rewriter: Rewriter) {}

  plan({ content, previous, group }: NewVersion, batch: Batch, memory: { reference?: number }): Install | undefined {
    const { rewriter } = this;
    const { contents } = rewriter;
    if (!rewriter.isLiteral(content)) return undefined;
    const reference = (memory.reference ??= this.referenceOf(previous) ?? content);
    const delta = reference !== content && batch.pair(content, [reference]);
    if (!delta) return undefined;
    return () => {
      if (!rewriter.isLiteral(content)) return {};
      if (!rewriter.isLiteral(reference)) return { replan: true };
      const { data, tally } = contents.get(reference);
      const [stored, whole] = [data.length + tally.clusterDeltaBytes, data.length + tally.clusterBytes];
      const [cost, length] = [delta().control.length + delta().patch.length, contents.length(content)];
      if (cost / length > stored / whole || !rewriter.replace(content, delta(), group, this.depthLimit)) {
        if (cost < length) rewriter.join(content, delta());
        return { replan: true };
      }
      contents.annotate(reference, {
        clusterDeltaBytes: tally.clusterDeltaBytes + cost,
        clusterBytes: tally.clusterBytes + length,
      });
      return {};
    };
  }

  /** The reference version of the cluster that a content is in. */
  private referenceOf(node: number): number | undefined {
    if (!this.rewriter.fits(node)) return undefined;
    const reference = deltaOf(this.rewriter.contents.get(node).data)?.sources[0] ?? node;
    return this.rewriter.isLiteral(reference) ? reference : undefined;
  }
}
