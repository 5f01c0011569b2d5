import { groupOf, Loose, MOST_PACKED_BYTES } from '../archive/background/loose.js';
import { deltaOf } from '../archive/views/delta.js';
import { materialize } from '../archive/materialize.js';
import { byOperation } from '../archive/views/replayed.js';
import { messageOf, YoreError } from '../errors.js';
import { unlessUnreadable } from '../store/damage.js';
import type { TimeSlicer } from '../async/time-slicer.js';
import { NO_BYTES } from '../store/schema.js';
import { nodesWith } from '../volume/check/census.js';
import type { OperationFile } from '../volume/api/types.js';
import type { Parts } from '../volume/parts.js';
import { inodeKey } from '../volume/records/well-known-nodes.js';
import { nameOf } from './log.js';

export interface PlacementReport {
  dropped: number;
  materialized: number;
  /** Why each version that should have become bytes again has not. */
  readonly failures: string[];
}

/**
 * One pass that puts each output by value or by operation. In the order of the graph, an operation's delay is its own
 * time and the longest delay among its inputs. Where that would pass the limit, its outputs are kept by value, which
 * starts the count again for those after it.
 */
export class Placement {
  readonly report: PlacementReport = { dropped: 0, materialized: 0, failures: [] };
  private readonly current = new Set<number>();

  constructor(
    private readonly parts: Parts,
    private readonly slicer: TimeSlicer,
  ) {}

  async run(): Promise<PlacementReport> {
    const { operations, archives, settings } = this.parts;
    const { contents } = archives;
    const outputs = operations.numbers().flatMap((number) => operations.get(number)?.outputs ?? []);
    if (!outputs.some(({ reproduced }) => reproduced)) return this.report;
    // Whatever gains a pin from here on may have become a file's content.
    contents.onPin = (content): void => void this.current.add(content);
    try {
      if (settings.values.dropBytes) await this.findCurrent();
      const wanted = this.plan();
      for (const { content } of outputs.filter((output) => !wanted.has(output.content))) await this.restore(content);
      if (this.report.failures.length === 0) await this.dropAll([...wanted.values()]);
    } finally {
      contents.onPin = undefined;
    }
    return this.report;
  }

  private async findCurrent(): Promise<void> {
    for (const ino of await nodesWith(this.parts, inodeKey)) {
      const inode = this.parts.inodes.find(ino);
      for (const content of inode ? [inode.content, ...inode.borrowed] : []) this.current.add(content);
      await this.slicer.pause();
    }
  }

  /** The outputs to store by operation, by content. */
  private plan(): Map<number, OperationFile> {
    const { operations, settings, store } = this.parts;
    const { dropBytes, materializationDelay } = settings.values;
    const [wanted, delays] = [new Map<number, OperationFile>(), new Map<number, number>()];
    // Runs that overlap can read each other's outputs. Keeping those by value leaves the graph without a cycle.
    const readEarlier = new Set<number>();
    for (const number of dropBytes ? operations.numbers() : []) {
      const { equipped, milliseconds, inputs, outputs } = operations.get(number)!;
      for (const { content } of inputs) readEarlier.add(content);
      const delay = milliseconds + inputs.reduce((most, { content }) => Math.max(most, delays.get(content) ?? 0), 0);
      for (const output of equipped && delay * 1000 <= materializationDelay ? outputs : []) {
        const { content, reproduced } = output;
        const isOwn = operations.makerOf(content) === number && !readEarlier.has(content);
        if (!reproduced || !isOwn || this.current.has(content) || !store.findContent(content)?.tally.pins) continue;
        wanted.set(content, output);
        delays.set(content, delay);
      }
    }
    return wanted;
  }

  private async restore(content: number): Promise<void> {
    const { contents } = this.parts.archives;
    if (!contents.isByOperation(content)) return;
    try {
      await materialize(contents, content, this.slicer);
      this.report.materialized++;
    } catch (error) {
      if (!(error instanceof YoreError) || error.code !== 'REPLAY_FAILED') throw error;
      this.report.failures.push(messageOf(error));
    }
  }

  /** Nothing else may come to rest on a replay, so a content goes only when no delta copies from it. Dropping one can free the next. */
  private async dropAll(outputs: readonly OperationFile[]): Promise<void> {
    const { contents } = this.parts.archives;
    let waiting = outputs.filter(({ content }) => !contents.isByOperation(content));
    for (let before = Infinity; waiting.length < before;) {
      before = waiting.length;
      for (const output of [...waiting, ...waiting.toReversed()]) {
        this.drop(output);
        await this.slicer.pause();
      }
      waiting = waiting.filter(({ content }) => !contents.isByOperation(content));
      if (waiting.length === before && waiting.filter((output) => this.detachEarlier(output, waiting)).length > 0)
        before++;
    }
  }

  private drop({ content }: OperationFile): void {
    const { store, archives, operations, settings } = this.parts;
    const { contents } = archives;
    const found = store.findContent(content);
    if (!found?.tally.pins || found.tally.uses > 0 || this.current.has(content) || contents.isByOperation(content))
      return;
    if (!settings.values.dropBytes || !operations.get(operations.makerOf(content) ?? 0)?.equipped) return;
    store.transact(() => {
      contents.forgetDigest(content);
      contents.joins.remove(content);
      contents.annotate(content, { holes: 0, edits: 0, joinedTo: 0 });
      contents.rewrite(content, byOperation(content, found.data.length));
    });
    this.report.dropped++;
  }

  /** A version by value that is a delta on the first of a run of outputs holds them all back. It becomes whole if they outweigh it. */
  private detachEarlier(output: OperationFile, waiting: readonly OperationFile[]): boolean {
    const { store, archives } = this.parts;
    const { contents } = archives;
    const earlier = archives.before(output.archive, output.number)?.[1].content;
    const data =
      earlier && !waiting.some(({ content }) => content === earlier) ? store.findContent(earlier)?.data : undefined;
    if (!earlier || !data || data.length > MOST_PACKED_BYTES || !deltaOf(data)?.sources.includes(output.content))
      return false;
    const held = waiting.filter(({ path }) => nameOf(path) === nameOf(output.path));
    if (
      contents.get(earlier).tally.edits > 0 ||
      held.reduce((sum, { valueBytes }) => sum + valueBytes, 0) <= data.length
    )
      return false;
    const detach = (): true => {
      store.reserve.claim(data.length);
      contents.rewrite(earlier, store.segments.create(contents.bytes(earlier)));
      new Loose(contents).add(earlier, groupOf(output.archive, NO_BYTES));
      return true;
    };
    return unlessUnreadable(() => store.transact(detach)) ?? false;
  }
}
