/** The background's worker thread runs its jobs as the scheduler's tasks. */
import { EventEmitter } from 'node:events';
import threads from 'node:worker_threads';
import { jobs } from '../../../src/archive/worker/jobs.js';
import type { Reply, Request } from '../../../src/archive/worker/main.js';
import { messageOf } from '../../../src/errors.js';
import { Scheduler } from './scheduler.js';

/** Brotli's higher qualities would take a third of a simulation's time, and give nothing but fewer bytes. */
const QUALITY = 2;

function answer({ job, input }: Request): Reply {
  const quick = job === 'compress' ? { ...(input as object), quality: QUALITY } : input;
  try {
    return structuredClone({ output: jobs[job](quick as never) });
  } catch (error) {
    return { failure: messageOf(error) };
  }
}

class InlineWorker extends EventEmitter {
  constructor(private readonly scheduler: Scheduler) {
    super();
  }

  postMessage(request: Request): void {
    const copy = structuredClone(request);
    void this.scheduler.io(() => answer(copy)).then((reply) => this.emit('message', reply));
  }

  terminate(): Promise<number> {
    return this.scheduler.io(() => 0);
  }
}

export function simulateWorkers(): void {
  threads.Worker = new Proxy(threads.Worker, {
    construct: (real, args) => (Scheduler.active ? new InlineWorker(Scheduler.active) : Reflect.construct(real, args)),
  });
}
