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
import { ifReproduced, machinePath, type Rerun } from './rerun.js';
import { digestOf, windowsOf } from './streams.js';
import { MAX_FILE_BYTES } from './trace/sandbox.js';
import { findTracer } from './trace/tools.js';

/** The steps that an operation goes through before a version may rest on it. Each may be repeated. */
export class Preparation {
  constructor(
    private readonly volume: Pick<VolumeApi, 'operations' | 'contents' | 'records' | 'historyRecords'>,
    private readonly dependencies: Dependencies,
    private readonly rerun: Rerun,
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
    // A push may have been at it too, and a trial may have followed.
    if (!operations.get(number)?.assessed) operations.amend(number, { outputs, assessed: true });
  }

  /** Likewise, but stores nothing. */
  async assessed(operation: Operation): Promise<Operation> {
    if (operation.assessed) return operation;
    const outputs: OperationFile[] = [];
    for (const output of operation.outputs) outputs.push(await this.measured(output));
    return { ...operation, outputs };
  }

  /** Replays it twice, once on a single core: threads that race may come out the same by luck, but hardly both ways. */
  async try(number: number): Promise<void> {
    const { operations } = this.volume;
    const operation = operations.get(number);
    if (!operation?.log || operation.tried) return;
    let [same, milliseconds] = [operation.outputs.filter(({ digest }) => digest.length > 0), 0];
    try {
      for (const oneCore of [false, true]) {
        if (same.length === 0) break;
        await this.rerun.run(operation, { oneCore }, async (outcome) => {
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

  /** Stores its dependencies and holds its inputs, so that it needs nothing that can change. If one has, the log goes. */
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
      for (const file of this.rerun.logOf(operation).files.filter(isDependency))
        await this.dependencies.store(file, (content) => operations.hold(number, content));
      const tracer = await this.dependencies.store(await this.dependencies.describe(await findTracer()), (content) =>
        operations.hold(number, content),
      );
      if (operations.get(number)?.log) operations.amend(number, { equipped: true, tracer });
    } catch (error) {
      // With no compiler here, it waits for one.
      if (codeOf(error) === 'ENOTSUP') return;
      if (!isAboutBytes(error)) throw error;
      operations.dropLog(number, messageOf(error));
    }
  }

  /** One that gets no digest stays by value. */
  private async measured(output: OperationFile): Promise<OperationFile> {
    const { contents, historyRecords } = this.volume;
    const { content, archive, number } = output;
    try {
      if (contents.length(contents.pinned(content)) > MAX_FILE_BYTES) return output;
      const digest = await digestOf(windowsOf(contents, content), this.signal);
      const previous = historyRecords.archives.before(archive, number)?.[1].content;
      return { ...output, digest, valueBytes: await valueBytes(contents, this.worker, content, previous) };
    } catch (error) {
      if (isAboutBytes(error)) return output;
      throw error;
    }
  }
}

/** Something that it needs is gone, damaged or not local, which trying again will not repair. */
function isAboutBytes(error: unknown): boolean {
  return codeOf(error) === 'ESTALE' || isUnreadable(error);
}
