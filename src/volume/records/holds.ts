import type { Contents } from '../../archive/contents.js';
import { NUMBER } from '../../archive/digests.js';
import { Directory } from '../../store/directory.js';
import { HOLDS } from './well-known-nodes.js';

/**
 * Pins that the layers above the volume put on contents, so that retention does not free them. The owner of a hold
 * chooses its key. A purge removes the holds on the contents that it erases, so an owner must expect a hold to vanish.
 */
export class Holds {
  private readonly directory: Directory<number>;

  constructor(private readonly contents: Contents) {
    this.directory = new Directory(contents.store, HOLDS, NUMBER);
  }

  get(key: string): number | undefined {
    return this.directory.get(key);
  }

  /** Sets or replaces a hold. A `content` of undefined releases it. */
  set(key: string, content: number | undefined): void {
    const old = this.get(key);
    if (old === content) return;
    this.contents.store.transact(() => {
      if (content === undefined) this.directory.delete(key);
      else {
        this.directory.set(key, content);
        this.contents.pin(content);
      }
      if (old !== undefined) this.contents.unpin(old);
    });
  }

  entries(prefix = ''): Generator<[string, number]> {
    return this.directory.within(prefix);
  }

  release(prefix: string): void {
    for (const [key] of this.entries(prefix)) this.set(key, undefined);
  }
}
