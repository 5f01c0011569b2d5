import { declare } from './libc.js';

const mallocTrim = declare('int malloc_trim(size_t pad)');

/** Gives the system the pages that the C library holds but does not use. */
export function trimAllocator(): void {
  try {
    mallocTrim(0);
  } catch {
    // Only glibc has the call, and other C libraries keep little.
  }
}
