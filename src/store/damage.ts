import { codeOf } from '../errors.js';

/** The result of `work`, or undefined if it throws DAMAGED. A content that is not local is not damage, so that is thrown. */
export function unlessDamaged<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (codeOf(error) === 'DAMAGED') return undefined;
    throw error;
  }
}

/** Whether an error says that bytes cannot be read now, because they are damaged or are not local. */
export function isUnreadable(error: unknown): boolean {
  const code = codeOf(error);
  return code === 'DAMAGED' || code === 'NOT_LOCAL';
}

/** Like `unlessDamaged`, for work that can do without a content and must not wait for a provider to fetch it. */
export function unlessUnreadable<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (isUnreadable(error)) return undefined;
    throw error;
  }
}
