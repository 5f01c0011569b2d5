import { decodeControl, encodeControl } from '../../delta/control-codec.js';
import { ControlBuilder, FIRST_SOURCE, forEachCopy, HOLE, PATCH } from '../../delta/control.js';
import { YoreError } from '../../errors.js';
import { NO_BYTES } from '../../store/schema.js';
import type { Archives, NumberedVersion } from '../archives.js';
import { deltaOf } from '../views/delta.js';
import type { Batch, Delta } from './batch.js';
import type { NewVersion, Install, Method, Rewriter } from './method.js';

/** How many clusters' reference versions may be deltas on one another before one stays literal. */
const CHAINED_CLUSTERS = 16;
/** The source buffer as the paper has it: the patches of the last 14 deltas, where they are of 256 bytes or more. */
const BUFFERED_PATCHES = 14;
const LEAST_BUFFERED_BYTES = 256;

/** XDFS-r: each version becomes a delta on the next, in clusters of bounded length. */
export class ReverseMethod implements Method {
  readonly depthLimit: number;

  constructor(
    private readonly archives: Archives,
    private readonly rewriter: Rewriter,
    private readonly clusterLength: number,
    private readonly sourceBuffer: boolean,
  ) {
    this.depthLimit = clusterLength + CHAINED_CLUSTERS;
  }

  plan(version: NewVersion, batch: Batch): Install | undefined {
    const { rewriter } = this;
    const { content, previous, group } = version;
    if (previous === content || !rewriter.isLiteral(previous)) return undefined;
    const delta = batch.pair(previous, [content, ...(this.sourceBuffer ? this.bufferedPatches(version) : [])]);
    if (!delta) return undefined;
    // The next delta may copy from this one's patch, so it has to wait for it.
    batch.isClosed ||= this.sourceBuffer;
    return () => {
      if (!rewriter.isLiteral(previous)) return {};
      if (rewriter.contents.get(previous).tally.height + 1 >= this.clusterLength) {
        rewriter.join(previous, delta());
        return { then: (next) => this.planReference(version, next) };
      }
      if (this.sourceBuffer) this.replaceBuffered(previous, delta(), group);
      else rewriter.replace(previous, delta(), group, this.depthLimit);
      return {};
    };
  }

  /** A cluster has ended, so the reference version of the one before can become a delta on this one's. */
  private planReference(version: NewVersion, batch: Batch): Install | undefined {
    const { rewriter } = this;
    const reference = version.previous;
    const older = this.earlier(version, 2 * this.clusterLength).find(
      (node) => node !== reference && rewriter.isLiteral(node),
    );
    const delta = older && rewriter.isLiteral(reference) && batch.pair(older, [reference]);
    if (!delta) return undefined;
    return () => void (rewriter.isLiteral(older) && rewriter.replace(older, delta(), version.group, this.depthLimit));
  }

  /** The contents of up to `count` versions before `version`, latest first. */
  private earlier({ archive, number }: NewVersion, count: number): number[] {
    const nodes: number[] = [];
    let entry: NumberedVersion | undefined = this.archives.before(archive, number);
    for (; entry && nodes.length < count; entry = this.archives.before(archive, entry[0])) nodes.push(entry[1].content);
    return nodes;
  }

  private bufferedPatches(version: NewVersion): number[] {
    const { contents } = this.rewriter;
    const sources = this.earlier(version, BUFFERED_PATCHES + 1).flatMap(
      (node) => deltaOf(contents.get(node).data)?.sources ?? [],
    );
    return [...new Set(sources)]
      .filter((node) => contents.get(node).tally.pins === 0 && this.rewriter.isLiteral(node))
      .slice(0, BUFFERED_PATCHES);
  }

  /** Gives a patch that later deltas may want a node of its own, and keeps only the sources that are used. */
  private replaceBuffered(node: number, delta: Delta, group: string): void {
    const { contents, loose } = this.rewriter;
    const bytes = contents.bytes(node);
    const patch = delta.patch.length >= LEAST_BUFFERED_BYTES ? contents.addBytes(delta.patch) : 0;
    const [control, builder, sources] = [decodeControl(delta.control), new ControlBuilder(), [] as number[]];
    forEachCopy(control, 0, control.length, (source, offset, length) => {
      const from = source === HOLE ? 0 : source === PATCH ? patch : delta.sources[source - FIRST_SOURCE]!;
      if (from && !sources.includes(from)) sources.push(from);
      builder.add(from ? FIRST_SOURCE + sources.indexOf(from) : source, offset, length);
    });
    contents.pin(patch);
    const renumbered = { sources, control: encodeControl(builder.finish()), patch: patch ? NO_BYTES : delta.patch };
    if (delta.patch.length < bytes.length && this.rewriter.replace(node, renumbered, group, this.depthLimit))
      loose.add(patch, group);
    contents.unpin(patch, false);
    if (!contents.bytes(node).equals(bytes))
      throw new YoreError('BAD_DELTA', 'a new delta did not rebuild its version, which is kept whole');
  }
}
