import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../errors.js';

export const PATIENCE_MS = 4000;
export const POLL_MS = 50;

/**
 * Repeats `attempt` for a few seconds while it finds the store in use. A daemon keeps its store for a moment after
 * `umount` or `kill` has returned, and so does a command that runs on an unmounted store.
 */
export async function whenStoreIsFree<T>(attempt: () => Promise<T>): Promise<T> {
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (codeOf(error) !== 'STORE_IN_USE' || performance.now() > deadline) throw error;
    }
    await sleep(POLL_MS);
  }
}
