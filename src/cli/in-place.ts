import { tell } from './output/progress.js';
import { beforeStopping } from './signals.js';

const INTERRUPTED = [
  'yore: Interrupted. A file that was being updated in place may be hidden as .yore-partial-*, or a device half written.',
  'Run the same command again to finish it.',
];

/** Runs an update in place. If a signal cuts it short, a file may seem to be gone, so the user is told where it is. */
export function updatingInPlace<T>(work: () => Promise<T>): Promise<T> {
  const cancel = beforeStopping(() => tell(INTERRUPTED));
  return work().finally(cancel);
}
