import { closeSync, openSync } from 'node:fs';
import { type FileHandle, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { descriptorPath } from '../os/own-process.js';
import type { Replayer } from '../archive/views/replayed.js';
import { messageOf, YoreError } from '../errors.js';
import type { Name } from '../volume/file-system.js';
import type { Operation, OperationFile } from '../volume/api/types.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { textOf } from '../volume/paths.js';
import type { Dependencies } from './dependencies.js';
import { decodeLog, inVolume, isDependency, type LoggedFile, nameOf, type OperationLog } from './log.js';
import { withSystemScratch, withScratch } from './scratch.js';
import { digestOf, type Windows, windowsIn, windowsOf, writeWindows } from './streams.js';
import { replay } from './trace/replay.js';

/** How often `rebuild` replays before it fails. The second try runs outside the store, and the last on one core. */
const TRIES = 3;
/** After a failed rebuild, reads get the same error for this long without another replay. */
const FAILURE_MS = 5000;

export interface Outcome {
  readonly milliseconds: number;
  open(path: Name): Promise<FileHandle | undefined>;
}

export interface RunOptions {
  readonly oneCore?: boolean;
  readonly stopAt?: number;
  /**
   * Use the system's temporary folder. If the store's disk is full, the command's own writes fail, which shows only as
   * wrong output and not as ENOSPC.
   */
  readonly isOutsideStore?: boolean;
}

/**
 * The timeout for replaying a command that took `milliseconds`. It is generous, since a busy machine must not make a
 * version unreadable.
 */
export function timeLimit(milliseconds: number): number {
  return 30_000 + 10 * milliseconds;
}

/** The absolute path that a file of the volume had when the command ran. */
export const machinePath = ({ mountPoint }: Operation, { path }: OperationFile): Name =>
  `${nameOf(mountPoint)}/${nameOf(path)}`;

/**
 * Returns whether the replay left a file at `path` whose SHA-256 is `digest`. If so, calls `use` with the file first.
 */
export async function ifReproduced(
  outcome: Outcome,
  path: Name,
  digest: Buffer,
  use?: (file: FileHandle) => unknown,
): Promise<boolean> {
  const file = await outcome.open(path);
  try {
    if (!file || !(await digestOf(windowsIn(file))).equals(digest)) return false;
    await use?.(file);
    return true;
  } finally {
    await file?.close();
  }
}

/** Replays the operations of a store. */
export class OperationReplayer implements Replayer {
  private readonly running = new Set<Promise<unknown>>();
  private readonly loading = new Map<number, Promise<void>>();

  constructor(
    private readonly volume: Pick<VolumeApi, 'operations' | 'contents' | 'config' | 'store'>,
    private readonly dependencies: Dependencies,
    private readonly signal: AbortSignal,
  ) {}

  logOf({ log, problem }: Operation): OperationLog {
    const { contents } = this.volume;
    if (!log) throw new YoreError('ENOENT', `Its log is not kept: ${problem}.`);
    return decodeLog(contents.bytes(contents.pinned(log)));
  }

  /** Replays an operation in a sandbox, and calls `inspect` while the files that it made still exist. */
  run<T>(operation: Operation, options: RunOptions, inspect: (outcome: Outcome) => Promise<T>): Promise<T> {
    const { store, contents, config } = this.volume;
    const log = this.logOf(operation);
    const files = new Map(log.files.map((file) => [file.path, file]));
    const inputs = new Map(operation.inputs.map(({ path, content }) => [nameOf(path), content]));
    const read = (file: LoggedFile): Windows => {
      if (isDependency(file)) return this.dependencies.read(file);
      const content = inputs.get(inVolume(file.path, nameOf(operation.mountPoint)) ?? '');
      if (content === undefined || (content && !contents.isPinned(content)))
        throw new YoreError('ESTALE', `the version of ${textOf(file.path)} that it read is no longer kept`);
      return windowsOf(contents, content);
    };
    const caps = {
      timeoutMs: timeLimit(operation.milliseconds),
      memoryBytes: config.replayMemory,
      signal: this.signal,
    };
    const provide = async ({ path }: { path: Name }, to: Buffer): Promise<void> =>
      writeWindows(to, read(files.get(path)!));
    const { isOutsideStore, ...limits } = options;
    const work = async (scratch: string): Promise<T> => {
      const tracer = operation.tracer ? join(scratch, 'tracer') : undefined;
      if (tracer) await writeFile(tracer, windowsOf(contents, operation.tracer), { mode: 0o700 });
      return replay(log, { scratch, provide, tracer, ...caps, ...limits }, inspect);
    };
    const running = isOutsideStore ? withSystemScratch(work) : withScratch(store.folder, work);
    this.running.add(running);
    return running.finally(() => this.running.delete(running));
  }

  async ended(): Promise<void> {
    await Promise.allSettled(this.running);
  }

  /** Makes a content that is stored by operation readable. Concurrent calls for one operation share a replay. */
  async load(content: number): Promise<void> {
    const number = this.volume.operations.makerOf(content) ?? 0;
    let loading = this.loading.get(number);
    if (!loading) {
      this.loading.set(number, (loading = this.rebuild(number)));
      const forget = (): void => void this.loading.delete(number);
      loading.then(forget, () => setTimeout(forget, FAILURE_MS).unref());
    }
    // The rebuild may have failed only for other outputs of the operation.
    await loading.catch((error: unknown) => {
      if (!this.volume.contents.replayed.has(content)) throw error;
    });
  }

  private async rebuild(number: number): Promise<void> {
    const { contents } = this.volume;
    const operation = this.volume.operations.get(number);
    if (!operation) throw new YoreError('REPLAY_FAILED', 'The operation that made this version is lost.');
    // The outputs go into `contents.replayed` together, or the first could be evicted as idle while the last is hashed.
    const made = new Map<number, { fd: number; length: number }>();
    const missing = (): OperationFile[] =>
      operation.outputs.filter(
        ({ content }) => contents.isByOperation(content) && !contents.replayed.has(content) && !made.has(content),
      );
    const keepOutputs = async (outcome: Outcome): Promise<void> => {
      for (const output of missing()) {
        // Several outputs can share one content.
        if (made.has(output.content)) continue;
        // Open the file again, since it is about to be unlinked and this handle is about to be closed.
        const keep = ({ fd }: FileHandle): unknown =>
          made.set(output.content, {
            length: contents.length(output.content),
            fd: openSync(descriptorPath(fd), 'r'),
          });
        await ifReproduced(outcome, machinePath(operation, output), output.digest, keep);
      }
    };
    let problem =
      "it gave other bytes. Try on the machine that recorded it, or take it from a remote with 'yore restore --from'.";
    try {
      for (let tries = 1; tries <= TRIES && !this.signal.aborted && missing().length > 0; tries++) {
        const options = { isOutsideStore: tries === 2, oneCore: tries === TRIES };
        await this.run(operation, options, keepOutputs).catch((error: unknown) => (problem = messageOf(error)));
      }
    } finally {
      for (const [content, { fd, length }] of made) {
        if (this.signal.aborted) closeSync(fd);
        else contents.replayed.keep(content, fd, length);
      }
    }
    this.signal.throwIfAborted();
    const [first] = missing();
    if (!first) return;
    throw new YoreError(
      'REPLAY_FAILED',
      `Version ${first.number} of ${textOf(nameOf(first.path))} could not be replayed: ${problem}`,
    );
  }
}
