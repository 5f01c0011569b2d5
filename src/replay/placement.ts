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
  /** An error message for each version that could not be converted back to bytes. */
  readonly failures: string[];
}

/**
 * One pass that stores each output by value or by operation. It goes through the operations oldest first. An
 * operation's delay is its own replay time plus the longest delay among its inputs. If that exceeds
 * `materialization-delay`, its outputs stay by value, and so add no delay to the operations that read them.
 */
export class Placement {
  readonly report: PlacementReport = { dropped: 0, materialized: 0, failures: [] };
  /** The contents that live files may hold. They must stay by value. */
  private readonly liveContents = new Set<number>();

  constructor(
    private readonly volume: Pick<VolumeApi, 'operations' | 'contents' | 'config' | 'trees' | 'historyRecords'>,
    private readonly slicer: TimeSlicer,
  ) {}

  async run(): Promise<PlacementReport> {
    const { operations, contents, config, trees } = this.volume;
    const outputs = operations.numbers().flatMap((number) => operations.get(number)?.outputs ?? []);
    if (!outputs.some(({ reproduced }) => reproduced)) return this.report;
    // A content that is pinned from now on may have become a live file's, so it must keep its bytes.
    contents.onPin = (content): void => void this.liveContents.add(content);
    try {
      if (config.dropBytes) for (const content of await trees.liveContents(this.slicer)) this.liveContents.add(content);
      const wanted = this.plan();
      for (const { content } of outputs.filter((output) => !wanted.has(output.content)))
        await this.storeByValue(content);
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
        if (!reproduced || !isOwn || this.liveContents.has(content) || !contents.isPinned(content)) continue;
        wanted.set(content, output);
        delays.set(content, delay);
      }
    }
    return wanted;
  }

  private async storeByValue(content: number): Promise<void> {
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

  /**
   * Stores outputs by operation. No delta may copy from such a content, so an output waits until it has no users.
   * Dropping one output can free another, so this repeats until it makes no progress.
   */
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
    if (!found?.tally.pins || found.tally.uses > 0 || this.liveContents.has(content) || !contents.isLocal(content))
      return;
    if (!config.dropBytes || !operations.get(operations.makerOf(content) ?? 0)?.equipped) return;
    storeByOperation(contents, content);
    this.report.dropped++;
  }

  /**
   * The version before `output` may stay by value as a delta on `output`, which blocks `output` and the chain of
   * outputs after it. This stores that version whole if the blocked outputs cost more than its size. Returns whether it
   * did.
   */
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
