import { codeOf } from '../errors.js';

/** The result of `work`, or undefined if it meets damage. */
export function unlessDamaged<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (codeOf(error) === 'DAMAGED') return undefined;
    throw error;
  }
}
