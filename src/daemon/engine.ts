/** V8, tuned for a daemon that shares few cores with its callers. Its flags come and go, so only the release that they were measured on gets them. */
import { setFlagsFromString } from 'node:v8';

const IS_MEASURED = process.versions.node.startsWith('20.');
const OPTIMIZING = ['--ticks-before-optimization=3', '--max-bytecode-size-for-early-opt=81'];
const NOT_OPTIMIZING = ['--ticks-before-optimization=30000', '--max-bytecode-size-for-early-opt=0'];
/** About what optimizing the paths of common requests costs. */
const BREAK_EVEN_MS = 250;
const LOOK_MS = 50;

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
      '--heap-growing-percent=40',
      '--min-semi-space-size=8',
      '--max-semi-space-size=8',
    ]
  : [];

/**
 * The optimizer takes a core from the callers, which slows a short piece of work more than it helps. So it starts only
 * once the process has worked for as long as the optimizing will take. Returns a function that stops the count.
 */
export function optimizeOnceBusy(): () => void {
  if (!IS_MEASURED) return () => undefined;
  const start = process.cpuUsage();
  const timer = setInterval(() => {
    const { user, system } = process.cpuUsage(start);
    if (user + system < BREAK_EVEN_MS * 1000) return;
    clearInterval(timer);
    for (const flag of OPTIMIZING) setFlagsFromString(flag);
  }, LOOK_MS).unref();
  return () => clearInterval(timer);
}
