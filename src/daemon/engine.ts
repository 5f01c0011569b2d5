/**
 * Tunes V8 for a daemon that shares few cores with the programs that use the mount. V8's flags change between releases,
 * so they are set only on the release of Node that they were measured on.
 */
import { setFlagsFromString } from 'node:v8';

const IS_MEASURED = process.versions.node.startsWith('20.');
const OPTIMIZING = ['--ticks-before-optimization=3', '--max-bytecode-size-for-early-opt=81'];
const NOT_OPTIMIZING = ['--ticks-before-optimization=30000', '--max-bytecode-size-for-early-opt=0'];
/** About the CPU time that V8 needs to optimize the code of common requests. */
const BREAK_EVEN_MS = 250;
const SHORT_COMMAND_MS = 1000;
const POLL_MS = 50;
/** Left to itself, V8 lets the heap grow to four times its live size before it collects. */
const SMALL_HEAP = '--heap-growing-percent=40';
const ROOMY_HEAP = '--heap-growing-percent=150';
const LONG_COMMAND_MS = 10_000;
const TRIM_MS = 250;
const TIGHT_HEAP = '--heap-growing-percent=10';
const LARGE_PROCESS_BYTES = 200 * 1024 * 1024;

/** No interpreter stage, no helper threads for garbage, eager but cheap optimizing on one thread, and a heap that stays near its live size. */
export const ENGINE_FLAGS = IS_MEASURED
  ? [
      '--always-sparkplug',
      '--single-threaded-gc',
      '--v8-pool-size=1',
      '--no-lazy-feedback-allocation',
      '--interrupt-budget=20000',
      ...NOT_OPTIMIZING,
      '--max-inlined-bytecode-size-cumulative=120',
      SMALL_HEAP,
      '--min-semi-space-size=8',
      '--max-semi-space-size=8',
    ]
  : [];

/**
 * Turns V8's optimizer on once the process has used `busyMs` of CPU time. The optimizer takes a core from the
 * programs that use the mount, which slows a short job more than it helps. Returns a function that cancels this.
 */
export function optimizeOnceBusy(busyMs = BREAK_EVEN_MS): () => void {
  if (!IS_MEASURED) return () => undefined;
  const start = process.cpuUsage();
  const timer = setInterval(() => {
    const { user, system } = process.cpuUsage(start);
    if (user + system < busyMs * 1000) return;
    clearInterval(timer);
    for (const flag of OPTIMIZING) setFlagsFromString(flag);
  }, POLL_MS).unref();
  return () => clearInterval(timer);
}

/**
 * For a command that does about a second's work in its own process, which is over before the optimizer has paid for
 * itself. If the work goes on, the optimizer is turned on again.
 */
export function deferOptimizing(): void {
  if (!IS_MEASURED) return;
  for (const flag of NOT_OPTIMIZING) setFlagsFromString(flag);
  optimizeOnceBusy(SHORT_COMMAND_MS);
}

let roomyTasks = 0;

/**
 * Runs work that somebody waits for and that makes much garbage. Meanwhile a daemon collects less often, and so takes
 * more memory.
 */
export async function withRoomyHeap<T>(work: () => Promise<T>): Promise<T> {
  if (!process.execArgv.includes(SMALL_HEAP)) return work();
  if (roomyTasks++ === 0) setFlagsFromString(ROOMY_HEAP);
  try {
    return await work();
  } finally {
    if (--roomyTasks === 0) setFlagsFromString(SMALL_HEAP);
  }
}

/**
 * For a command that does a daemon's long work in its own process. Once the process is large, keeps its heap near the
 * live size, and nearer still once it has run for long. A short command is spared the extra collections.
 */
export function limitHeapOnceLarge(): void {
  if (!IS_MEASURED) return;
  const timer = setInterval(() => {
    if (process.memoryUsage.rss() < LARGE_PROCESS_BYTES) return;
    clearInterval(timer);
    setFlagsFromString(SMALL_HEAP);
    setTimeout(() => void keepMemoryTight(), Math.max(0, LONG_COMMAND_MS - performance.now())).unref();
  }, POLL_MS).unref();
}

/** Collects sooner, and has the C library give freed memory back. */
async function keepMemoryTight(): Promise<void> {
  setFlagsFromString(TIGHT_HEAP);
  const { trimAllocator } = await import('../os/allocator.js');
  setInterval(trimAllocator, TRIM_MS).unref();
}
