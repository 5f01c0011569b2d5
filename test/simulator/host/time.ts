/** False clocks and timers. The machine's own clock is never touched. */
import os from 'node:os';
import timers from 'node:timers/promises';
import { type Callable, replace } from './replace.js';
import type { Process, Scheduler, Task } from './scheduler.js';

class Timer implements Task {
  readonly owner: Process;

  constructor(
    private readonly scheduler: Scheduler,
    private readonly callback: Callable,
    private readonly delayMs: number,
    private readonly repeats = false,
  ) {
    this.owner = scheduler.owner;
    this.refresh();
  }

  readonly run = () => {
    if (this.repeats) this.refresh();
    this.callback();
  };

  refresh() {
    this.scheduler.schedule(this, this.delayMs);
    return this;
  }

  ref() {
    return this;
  }

  unref() {
    return this;
  }
}

function sleep(scheduler: Scheduler, delayMs: number, value: unknown, options: unknown): Promise<unknown> {
  const { signal } = (options ?? {}) as { signal?: AbortSignal };
  return new Promise((resolve, reject) => {
    const abort = () => reject(Object.assign(new Error('aborted'), { name: 'AbortError', code: 'ABORT_ERR' }));
    if (signal?.aborted) return abort();
    signal?.addEventListener('abort', abort, { once: true });
    const wake = () => {
      signal?.removeEventListener('abort', abort);
      resolve(value);
    };
    new Timer(scheduler, wake, delayMs);
  });
}

export function simulateTime(): void {
  replace(Date, 'now', ({ trueTime, owner }) => trueTime + owner.clock.offsetMs);
  replace(performance, 'now', ({ now }) => now);
  replace(os, 'uptime', ({ now }) => now / 1000);
  replace(performance, 'eventLoopUtilization', ({ now }) => ({ idle: 0, active: 0, utilization: now % 7 ? 0 : 1 }));
  replace(globalThis, 'setImmediate', (scheduler, _, [callback]) => new Timer(scheduler, callback as Callable, 0));
  for (const name of ['setTimeout', 'setInterval']) {
    replace(globalThis, name, (scheduler, _, [callback, delayMs = 1]) => {
      return new Timer(scheduler, callback as Callable, delayMs as number, name === 'setInterval');
    });
  }
  for (const name of ['clearTimeout', 'clearInterval', 'clearImmediate'])
    replace(globalThis, name, (scheduler, real, [timer]) =>
      timer instanceof Timer ? scheduler.cancel(timer) : real(timer),
    );
  replace(timers, 'setImmediate', (scheduler, _, [value]) => scheduler.io(() => value));
  replace(timers, 'setTimeout', (scheduler, _, [delayMs, value, options]) =>
    sleep(scheduler, delayMs as number, value, options),
  );
}
