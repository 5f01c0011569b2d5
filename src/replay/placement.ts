import { MOST_PACKED_BYTES } from '../archive/background/loose.js';
import { deltaOf } from '../archive/views/delta.js';
import { materialize } from '../archive/materialize.js';
import { storeByOperation, storeWhole } from '../archive/storage-forms.js';
import { messageOf, YoreError } from '../errors.js';
import type { TimeSlicer } from '../async/time-slicer.js';
import type { OperationFile } from '../volume/api/types.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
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
    private readonly volume: Pick<VolumeApi, 'operations' | 'contents' | 'config' | 'trees' | 'historyRecords'>,
    private readonly slicer: TimeSlicer,
  ) {}

  async run(): Promise<PlacementReport> {
    const { operations, contents, config, trees } = this.volume;
    const outputs = operations.numbers().flatMap((number) => operations.get(number)?.outputs ?? []);
    if (!outputs.some(({ reproduced }) => reproduced)) return this.report;
    // Whatever gains a pin from here on may have become a file's content.
    contents.onPin = (content): void => void this.current.add(content);
    try {
      if (config.dropBytes) for (const content of await trees.liveContents(this.slicer)) this.current.add(content);
      const wanted = this.plan();
      for (const { content } of outputs.filter((output) => !wanted.has(output.content))) await this.restore(content);
      if (this.report.failures.length === 0) await this.dropAll([...wanted.values()]);
    } finally {
      contents.onPin = undefined;
    }
    return this.report;
  }

  /** The outputs to store by operation, by content. */
  private plan(): Map<number, OperationFile> {
    const { operations, contents, config } = this.volume;
    const { dropBytes, materializationDelay } = config;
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
        if (!reproduced || !isOwn || this.current.has(content) || !contents.isPinned(content)) continue;
        wanted.set(content, output);
        delays.set(content, delay);
      }
    }
    return wanted;
  }

  private async restore(content: number): Promise<void> {
    const { contents } = this.volume;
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
    const { contents } = this.volume;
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
    const { contents, operations, config } = this.volume;
    const found = contents.find(content);
    if (!found?.tally.pins || found.tally.uses > 0 || this.current.has(content) || contents.isByOperation(content))
      return;
    if (!config.dropBytes || !operations.get(operations.makerOf(content) ?? 0)?.equipped) return;
    storeByOperation(contents, content);
    this.report.dropped++;
  }

  /** A version by value that is a delta on the first of a run of outputs holds them all back. It becomes whole if they outweigh it. */
  private detachEarlier(output: OperationFile, waiting: readonly OperationFile[]): boolean {
    const { contents, historyRecords } = this.volume;
    const earlier = historyRecords.archives.before(output.archive, output.number)?.[1].content;
    const data =
      earlier && !waiting.some(({ content }) => content === earlier) ? contents.find(earlier)?.data : undefined;
    if (!earlier || !data || data.length > MOST_PACKED_BYTES || !deltaOf(data)?.sources.includes(output.content))
      return false;
    const held = waiting.filter(({ path }) => nameOf(path) === nameOf(output.path));
    if (
      contents.get(earlier).tally.edits > 0 ||
      held.reduce((sum, { valueBytes }) => sum + valueBytes, 0) <= data.length
    )
      return false;
    return storeWhole(contents, earlier, output.archive);
  }
}
