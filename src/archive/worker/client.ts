import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { YoreError } from '../../errors.js';
import { SerialQueue } from '../../async/serial-queue.js';
import type { Jobs } from './jobs.js';
import type { Reply, Request } from './main.js';

/** Wraps a job's output in a Buffer, without copying it. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

/** Runs jobs, one at a time, on a thread that it starts when needed. */
export class WorkerClient {
  private worker: Worker | undefined;
  private closed = false;
  private pending: ((reply: Reply) => void) | undefined;
  private readonly serial = new SerialQueue();

  run<Job extends keyof Jobs>(job: Job, input: Parameters<Jobs[Job]>[0]): Promise<ReturnType<Jobs[Job]>> {
    return this.serial.run(() => this.post(job, input));
  }

  private post<Job extends keyof Jobs>(job: Job, input: Parameters<Jobs[Job]>[0]): Promise<ReturnType<Jobs[Job]>> {
    if (this.closed) return Promise.reject(new YoreError('ECANCELED', 'background work was stopped'));
    const worker = (this.worker ??= this.start());
    return new Promise((resolve, reject) => {
      this.pending = (reply): void => {
        this.pending = undefined;
        if ('failure' in reply) reject(new YoreError('EIO', `background work failed: ${reply.failure}`));
        else resolve(reply.output as ReturnType<Jobs[Job]>);
      };
      worker.postMessage({ job, input } satisfies Request);
    });
  }

  /** Ends the thread and frees its memory. A job under way fails. */
  async stop(): Promise<void> {
    const worker = this.worker;
    this.worker = undefined;
    this.pending?.({ failure: 'it was stopped' });
    await worker?.terminate();
  }

  /** Ends the thread once the jobs so far are done. */
  rest(): Promise<void> {
    return this.serial.run(() => this.stop());
  }

  /** Like `stop`, and refuses all later jobs. */
  close(): Promise<void> {
    this.closed = true;
    return this.stop();
  }

  private start(): Worker {
    const worker = new Worker(createRequire(import.meta.url).resolve('#worker'), {
      execArgv: [],
      resourceLimits: { maxYoungGenerationSizeMb: 8 },
    });
    const deliver = (reply: Reply): void => (this.worker === worker ? this.pending?.(reply) : undefined);
    const fail = (failure: string): void => {
      deliver({ failure });
      if (this.worker === worker) this.worker = undefined;
    };
    worker.on('message', deliver);
    worker.on('error', (error) => fail(error.message));
    worker.on('exit', () => fail('its thread ended'));
    return worker;
  }
}
