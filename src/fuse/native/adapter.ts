import { type Log, NotReady } from '../../errors.js';
import type { FileSystem } from '../../volume/file-system.js';
import { ERRNO, errnoFor } from '../errno.js';
import type { MountOptions } from '../driver.js';
import { OpenFiles } from '../open-files.js';
import type { TracedRequest } from '../trace.js';
import type { Handler, Signal } from './binding.js';
import { ClosingFiles } from './closing.js';
import { operationsFor, type Answer, type Operation, type OperationName, type Outcome } from './operations.js';
import { Paths } from './paths.js';
import { traceCall } from './tracer.js';

interface Call {
  readonly name: OperationName;
  readonly operation: Operation;
  readonly args: unknown[];
  readonly signal: Signal;
  readonly traced?: TracedRequest;
  /** Whether the call has waited for a `Delay` already. It never waits twice. */
  wasDelayed: boolean;
}

/**
 * Answers a call, passing back the buffer that libfuse lent it. Without that buffer the C code aborts, even on an
 * error.
 */
function answer({ name, args, signal }: Call, outcome: Answer): void {
  if (Array.isArray(outcome)) return signal(...outcome);
  const result = outcome ?? 0;
  const lent = args.find((argument) => Buffer.isBuffer(argument))?.buffer;
  if (!lent) signal(result);
  else if (name === 'read' || name === 'write') signal(result, 0, lent);
  else signal(result, lent);
}

/** Runs libfuse's calls against the file system, and makes sure that each gets exactly one answer, also on a throw. */
export class Adapter {
  readonly handlers = new Map<string, Handler>();
  private readonly log: Log;
  private readonly paths: Paths;
  private readonly openFiles: OpenFiles;
  /** Calls in the order they came. It is empty unless the file system is stalled. */
  private readonly queue: Call[] = [];
  private readonly syncs = new Set<Promise<void>>();
  private mayDelay = true;
  private serving = true;

  constructor(
    private readonly fs: FileSystem,
    { log, trace, allowOther }: Pick<MountOptions, 'log' | 'trace' | 'allowOther'>,
  ) {
    this.log = log;
    this.paths = new Paths(fs);
    this.openFiles = new OpenFiles(fs);
    fs.onInvalidate = (changes) => Promise.resolve(this.openFiles.changed(changes));
    const closing = new ClosingFiles();
    const operations = operationsFor({
      fs,
      paths: this.paths,
      openFiles: this.openFiles,
      closing,
      allowOther,
      caller: { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0, pid: 0 },
      delayFor: (matters) => {
        const until = this.mayDelay ? closing.wait(matters) : undefined;
        return until && { until };
      },
    });
    for (const [name, operation] of Object.entries(operations) as [OperationName, Operation][]) {
      this.handlers.set(name, (signal, ...args) => {
        const call = { name, operation, args, signal, wasDelayed: false };
        this.submit(trace ? { ...call, ...traceCall(trace, this.openFiles, call) } : call);
      });
    }
  }

  /** Releases every handle, unless programs were `cutOff` from theirs. Calls from now on fail with ENOTCONN. */
  async stop({ cutOff }: { cutOff: boolean }): Promise<void> {
    this.serving = false;
    this.fs.onInvalidate = undefined;
    await Promise.all(this.syncs);
    if (!cutOff) await this.openFiles.releaseAll(this.log);
  }

  private submit(call: Call): void {
    if (this.queue.push(call) === 1) this.drain();
  }

  private drain(): void {
    while (!this.fs.stall) {
      const call = this.queue.shift();
      if (!call) return;
      this.run(call);
    }
    if (this.queue.length > 0) void this.fs.stall.then(() => this.drain());
  }

  private run(call: Call): void {
    if (!this.serving) return answer(call, -ERRNO.ENOTCONN);
    this.mayDelay = !call.wasDelayed;
    let outcome: Outcome;
    try {
      outcome = call.operation(...(call.args as never[]));
    } catch (error) {
      if (error instanceof NotReady) return this.postpone(call, error);
      outcome = this.failure(call, error);
    }
    if (call.traced) call.traced.fields.ino ??= this.paths.lastReached;
    try {
      this.paths.forgetBorrowed();
    } catch (error) {
      errnoFor(error, 'forget', this.log);
    }

    if (outcome instanceof Promise) this.defer(call, outcome);
    else if (typeof outcome !== 'object' || Array.isArray(outcome)) answer(call, outcome);
    else void outcome.until.then(() => this.submit({ ...call, wasDelayed: true }));
  }

  private postpone(call: Call, { wait }: NotReady): void {
    wait().then(
      () => this.submit(call),
      (error: unknown) => answer(call, this.failure(call, error)),
    );
  }

  private defer(call: Call, sync: Promise<void>): void {
    const answered = sync
      .catch((error: unknown) => this.failure(call, error))
      .then((outcome) => {
        this.syncs.delete(answered);
        answer(call, outcome);
      });
    this.syncs.add(answered);
  }

  private failure({ name, args: [path] }: Call, error: unknown): number {
    return -errnoFor(error, `${name} of ${JSON.stringify(path)}`, this.log);
  }
}
