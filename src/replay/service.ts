import { WorkerClient } from '../archive/worker/client.js';
import { messageOf, YoreError } from '../errors.js';
import { TimeSlicer } from '../async/time-slicer.js';
import { SerialQueue } from '../async/serial-queue.js';
import type { Name } from '../volume/file-system.js';
import type { Operation } from '../volume/api/types.js';
import { textOf } from '../volume/paths.js';
import type { When } from '../volume/api/history-queries.js';
import type { Volume } from '../volume/volume.js';
import { Selection } from './selection.js';
import { Dependencies } from './dependencies.js';
import { replayManually, type ReplayReport } from './manual-replay.js';
import { type RunStart, beginRun, finishRun, type Run, type RunCommand } from './runs.js';
import { Placement, type PlacementReport } from './placement.js';
import { Preparation } from './preparation.js';
import { type Provenance, provenanceOf } from './provenance.js';
import { OperationReplayer } from './replayer.js';
import { Shipping } from './shipping.js';
import { listCalls } from './trace/calls.js';
import type { RecordedCall } from './trace/recording.js';
import { whyNoReplay } from './trace/tools.js';

/** In the background, `placeVersions` runs at most once in `PERIOD_MS`, and for at most `SHARE` of the time. */
const PERIOD_MS = 30_000;
const SHARE = 1 / 10;

/**
 * The entry point of this folder, for one volume. An operation is a command that `yore run` recorded. A version is
 * stored by value if the store has its bytes, and by operation if only a replay of the command can make them. `begin`
 * and `finish` record an operation, and `placeVersions` decides how its outputs are stored.
 */
export class ReplayService {
  readonly replayer: OperationReplayer;
  readonly shipping: Shipping;
  private readonly worker = new WorkerClient();
  private readonly stopping = new AbortController();
  private readonly dependencies: Dependencies;
  private readonly preparation: Preparation;
  private readonly serial = new SerialQueue();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly volume: Volume) {
    const { signal } = this.stopping;
    this.dependencies = new Dependencies(volume);
    this.replayer = new OperationReplayer(volume, this.dependencies, signal);
    this.preparation = new Preparation(volume, this.dependencies, this.replayer, this.worker, signal);
    this.shipping = new Shipping(this.dependencies, this.replayer, this.preparation, signal);
  }

  begin(command?: RunCommand): RunStart {
    return beginRun(this.volume, command);
  }

  /** Records a command that has ended. If it made versions but cannot be replayed, returns why, and otherwise ''. */
  async finish(run: Run): Promise<string> {
    const { operations } = this.volume;
    const number = await finishRun(this.volume, this.dependencies, this.worker, run);
    if (number && this.volume.config.policy === 'eidetic') await this.preparation.equip(number);
    return (number && operations.get(number)?.problem) || '';
  }

  /** Starts a timer that calls `placeVersions` after the volume changes. */
  startBackground(): void {
    if (this.timer) return;
    const { store } = this.volume;
    let [changesSeen, dueAt] = [-1, 0];
    const tick = async (): Promise<void> => {
      const start = performance.now();
      if (store.changes === changesSeen || start < dueAt) return;
      dueAt = Infinity;
      try {
        for (const failure of (await this.placeVersions()).failures) store.log(failure.replaceAll('\n', ' '));
      } catch (error) {
        if (!this.stopping.signal.aborted) store.log(`operations will be tried again: ${messageOf(error)}`);
      }
      [changesSeen, dueAt] = [store.changes, performance.now() + (performance.now() - start) / SHARE];
    };
    this.timer = setInterval(() => void tick(), PERIOD_MS).unref();
  }

  /** Stores each output by value or by operation, as the settings and the costs now require. */
  placeVersions(): Promise<PlacementReport> {
    return this.inOrder(async (slicer) => {
      const mayTry = this.volume.config.dropBytes && !(await whyNoReplay());
      await new Selection(this.volume, this.dependencies, this.replayer, this.preparation).run(mayTry);
      return new Placement(this.volume, slicer).run().finally(() => this.worker.rest());
    });
  }

  /** Turns `drop-bytes` off, and converts every version that is stored by operation back to bytes. */
  materializeAll(): Promise<PlacementReport> {
    this.volume.configure({ 'drop-bytes': undefined });
    return this.inOrder(async (slicer) => {
      const report = await new Placement(this.volume, slicer).run();
      if (this.volume.config.policy !== 'eidetic') this.volume.operations.removeUnused(true);
      await this.volume.store.sync();
      return report;
    });
  }

  why(path: Name, when: When): Provenance {
    const { number, content } = this.volume.history.version(path, when);
    return provenanceOf(this.volume, path, number, content);
  }

  calls(path: Name, when: When): Iterable<RecordedCall> {
    return listCalls(this.replayer.logOf(this.operationOf(path, when)));
  }

  async replay(path: Name, when: When, options: { stopAt?: number; destination?: Name }): Promise<ReplayReport> {
    const operation = this.operationOf(path, when);
    const { content } = this.volume.history.version(path, when);
    return replayManually(this.replayer, await this.preparation.assessed(operation), content, options);
  }

  async stop(): Promise<void> {
    clearInterval(this.timer);
    this.stopping.abort(new YoreError('ECANCELED', 'The volume was unmounted meanwhile.'));
    await this.worker.close();
    await Promise.all([this.serial.ended, this.replayer.ended()]);
  }

  private operationOf(path: Name, when: When): Operation {
    const { operations } = this.volume;
    const { number: version, content } = this.volume.history.version(path, when);
    const operation = operations.get(operations.makerOf(content) ?? 0);
    if (!operation)
      throw new YoreError(
        'ENOENT',
        `Version ${version} of ${textOf(path)} was not made by a command that 'yore run' recorded.`,
      );
    return operation;
  }

  private inOrder<T>(work: (slicer: TimeSlicer) => Promise<T>): Promise<T> {
    return this.serial.run(() => {
      this.stopping.signal.throwIfAborted();
      return work(new TimeSlicer(this.volume.store, this.stopping.signal));
    });
  }
}
