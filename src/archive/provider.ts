import type { ViewModule } from '../store/store.js';

/**
 * Supplies the bytes of contents that are not local. The record of such a content is a view that names the provider's
 * module, so its length and its counts are known without the bytes. The providers are `Replayed` and `Evicted`.
 *
 * Reads are synchronous and fetching is not, so `read` throws `NotReady` unless the provider has the bytes at hand. It
 * may drop fetched bytes again once they have been idle for a while.
 */
export interface ContentProvider extends ViewModule {
  /** Resolves once `read` can serve the content. Rejects if the bytes cannot be had, and never with `NotReady`. */
  fetch(content: number): Promise<void>;
  /**
   * The other contents that `fetch` would read. A check verifies those, and fetches nothing. Throws DAMAGED if the
   * record of where the content comes from is lost.
   */
  needs(content: number): number[];
}
