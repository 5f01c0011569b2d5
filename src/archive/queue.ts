import { Directory } from '../store/directory.js';
import type { Key } from '../store/keys.js';
import { repairDirectory } from '../store/repair/directory.js';
import type { Codec } from '../store/schema.js';
import type { Store } from '../store/store.js';

/** Work that waits for the background: a directory that keeps the total of its entries' weights in a counter. */
export class Queue<T> {
  private readonly directory: Directory<T>;

  constructor(
    private readonly store: Store,
    private readonly key: Key,
    codec: Codec<T>,
    private readonly counter: string,
    private readonly weightOf: (entry: T) => number = (): number => 1,
  ) {
    this.directory = new Directory(store, key, codec);
  }

  get weight(): number {
    return this.store.counter(this.counter);
  }

  get(key: string): T | undefined {
    return this.directory.get(key);
  }

  entries(from?: string): Generator<[string, T]> {
    return this.directory.entries(from);
  }

  first(from = ''): [string, T] | undefined {
    return this.directory.ceiling(from);
  }

  /** Replaces an entry, or deletes it. */
  set(key: string, entry: T | undefined): void {
    const old = this.directory.get(key);
    this.store.transact(() => {
      if (entry === undefined) this.directory.delete(key);
      else this.directory.set(key, entry);
      this.store.count(
        this.counter,
        (entry === undefined ? 0 : this.weightOf(entry)) - (old === undefined ? 0 : this.weightOf(old)),
      );
    });
  }

  /** Rebuilds a damaged queue from the entries that can be read, and recomputes `weight`. */
  repair(): void {
    repairDirectory(this.store, this.key);
    this.store.setCounter(
      this.counter,
      [...this.entries()].reduce((sum, [, entry]) => sum + this.weightOf(entry), 0),
    );
  }
}
