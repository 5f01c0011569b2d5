import { EMPTY } from '../archive/contents.js';
import type { WorkerClient } from '../archive/worker/client.js';
import { isUnreadable } from '../store/damage.js';
import { codeOf, messageOf, YoreError } from '../errors.js';
import type { Operation, OperationFile } from '../volume/api/types.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { textOf } from '../volume/paths.js';
import { valueBytes } from './costs.js';
import type { Dependencies } from './dependencies.js';
import { isDependency, nameOf } from './log.js';
import { ifReproduced, machinePath, type OperationReplayer } from './replayer.js';
import { digestOf, windowsOf } from './streams.js';
import { MAX_FILE_BYTES } from './trace/sandbox.js';
import { findTracer } from './trace/tools.js';

/**
 * The three steps that an operation needs before its outputs may be stored by operation: `assess`, `runTrial` and
 * `equip`. Each sets a flag in the `Operation` record, and does nothing if that flag is set.
 */
export class Preparation {
  constructor(
    private readonly volume: Pick<VolumeApi, 'operations' | 'contents' | 'records' | 'historyRecords'>,
    private readonly dependencies: Dependencies,
    private readonly replayer: OperationReplayer,
    private readonly worker: WorkerClient,
    private readonly signal: AbortSignal,
  ) {}

  exists({ content }: OperationFile): boolean {
    return content !== EMPTY && this.volume.contents.isPinned(content);
  }

  /** Hashes the outputs that a replay could make, and works out what they cost by value. */
  async assess(number: number): Promise<void> {
    const { operations } = this.volume;
    const operation = operations.get(number);
    if (!operation?.log || operation.assessed) return;
    const { outputs } = await this.assessed(operation);
    // A push may have assessed it meanwhile, and a trial may have marked the outputs since. Do not overwrite that.
    if (!operations.get(number)?.assessed) operations.amend(number, { outputs, assessed: true });
  }

  /** Like `assess`, but returns the result and stores nothing. */
  async assessed(operation: Operation): Promise<Operation> {
    if (operation.assessed) return operation;
    const outputs: OperationFile[] = [];
    for (const output of operation.outputs) outputs.push(await this.measured(output));
    return { ...operation, outputs };
  }

  /**
   * Replays an operation twice, and marks the outputs that came out the same both times. One replay is on a single
   * core: racing threads may give the same bytes by luck, but hardly under both schedules.
   */
  async runTrial(number: number): Promise<void> {
    const { operations } = this.volume;
    const operation = operations.get(number);
    if (!operation?.log || operation.tried) return;
    let [same, milliseconds] = [operation.outputs.filter(({ digest }) => digest.length > 0), 0];
    try {
      for (const oneCore of [false, true]) {
        if (same.length === 0) break;
        await this.replayer.run(operation, { oneCore }, async (outcome) => {
          const verdicts: boolean[] = [];
          for (const output of same)
            verdicts.push(await ifReproduced(outcome, machinePath(operation, output), output.digest));
          same = same.filter((_, i) => verdicts[i]);
          milliseconds ||= Math.ceil(outcome.milliseconds);
        });
      }
    } catch (error) {
      if (!(error instanceof YoreError) || ['ECANCELED', 'ENOSPC'].includes(error.code)) throw error;
      return operations.amend(number, { tried: true, problem: `its trial failed: ${messageOf(error).split('\n')[0]}` });
    }
    const outputs = operation.outputs.map((output) => ({ ...output, reproduced: same.includes(output) }));
    const problem = same.length === 0 ? 'its trial gave other bytes' : '';
    operations.amend(number, { outputs, milliseconds: milliseconds || operation.milliseconds, tried: true, problem });
  }

  /**
   * Stores an operation's dependencies and the tracer, and holds its inputs, so that a replay needs nothing that can
   * change. If one of them has changed already, drops the log.
   */
  async equip(number: number): Promise<void> {
    const { operations, records } = this.volume;
    const operation: Operation | undefined = operations.get(number);
    if (!operation?.log || operation.equipped) return;
    try {
      records.transact(() => {
        for (const input of operation.inputs.filter(({ content }) => content !== EMPTY)) {
          if (!this.exists(input))
            throw new YoreError('ESTALE', `the ${textOf(nameOf(input.path))} that it read is no longer kept`);
          operations.hold(number, input.content);
        }
      });
      for (const file of this.replayer.logOf(operation).files.filter(isDependency))
        await this.dependencies.store(file, (content) => operations.hold(number, content));
      const tracer = await this.dependencies.store(await this.dependencies.describe(await findTracer()), (content) =>
        operations.hold(number, content),
      );
      if (operations.get(number)?.log) operations.amend(number, { equipped: true, tracer });
    } catch (error) {
      // The tracer cannot be built here. A later pass tries again.
      if (codeOf(error) === 'ENOTSUP') return;
      if (!isMissingBytes(error)) throw error;
      operations.dropLog(number, messageOf(error));
    }
  }

  /**
   * Adds `digest` and `valueBytes` to an output. One that is too large or unreadable gets no digest, and stays by
   * value.
   */
  private async measured(output: OperationFile): Promise<OperationFile> {
    const { contents, historyRecords } = this.volume;
    const { content, archive, number } = output;
    try {
      if (contents.length(contents.pinned(content)) > MAX_FILE_BYTES) return output;
      const digest = await digestOf(windowsOf(contents, content), this.signal);
      const previous = historyRecords.archives.before(archive, number)?.[1].content;
      return { ...output, digest, valueBytes: await valueBytes(contents, this.worker, content, previous) };
    } catch (error) {
      if (isMissingBytes(error)) return output;
      throw error;
    }
  }
}

/** Whether an error says that needed bytes are gone, damaged or not local, which a retry would not change. */
function isMissingBytes(error: unknown): boolean {
  return codeOf(error) === 'ESTALE' || isUnreadable(error);
}
