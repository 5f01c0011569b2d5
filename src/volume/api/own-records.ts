import { invariant } from '../../errors.js';
import { Directory } from '../../store/directory.js';
import type { Key } from '../../store/keys.js';
import { repairDirectory } from '../../store/repair/directory.js';
import type { Codec } from '../../store/schema.js';
import type { Store } from '../../store/store.js';
import type { Flusher } from '../flush.js';
import { VOLUME_STACK } from '../records/well-known-nodes.js';

/** Stacks up to the volume's hold contents, archives and the volume's records. */
function checked(key: Key): Key {
  invariant(key.charCodeAt(1 + key.charCodeAt(0)) > VOLUME_STACK, 'a layer above the volume used a key of the volume');
  return key;
}

/**
 * Where the layers above keep records of their own, in the same transactions as the volume's. Each layer has a stack
 * number for its keys, which docs/format.md lists. Reading these records flushes nothing, so timers may do it.
 */
export class OwnRecords {
  constructor(
    private readonly store: Store,
    private readonly flusher: Flusher,
  ) {}

  /** Commits the writes of `work`, or none if it throws. To change the tree in the same transaction, use `editor.edit`. */
  transact<T>(work: () => T): T {
    return this.flusher.forReading().store.transact(work);
  }

  get<T>(key: Key, codec: Codec<T>): T | undefined {
    return this.store.get(checked(key), codec);
  }

  put<T>(key: Key, codec: Codec<T>, record: T): void {
    this.store.put(checked(key), codec, record);
  }

  /** A sorted map, which comes to exist with its first entry. */
  directory<T>(key: Key, codec: Codec<T>): Directory<T> {
    return new Directory(this.store, checked(key), codec);
  }

  /** Makes a damaged directory readable, without the entries that are lost. */
  repairDirectory(key: Key): void {
    repairDirectory(this.store, checked(key));
  }

  /** A node number that is higher than all before it. */
  newNode(): number {
    return this.store.newNode();
  }

  counter(name: string): number {
    return this.store.counter(name);
  }

  setCounter(name: string, value: number): void {
    this.store.setCounter(name, value);
  }

  /** Adds to a counter, and returns its new value. */
  count(name: string, change: number): number {
    return this.store.count(name, change);
  }
}
