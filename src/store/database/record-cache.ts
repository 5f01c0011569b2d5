import { LRUCache } from 'lru-cache';
import type { Key } from '../keys.js';

const CACHE_BYTES = 32 * 1024 * 1024;
/** A decoded record takes about this much memory, and three times its encoded size besides. */
const RECORD_OVERHEAD = 500;
const ADMITTED_ONE_IN = 16;
const MOST_PASSING = 256;

type Cached = NonNullable<unknown>;

/**
 * A cache of decoded records. Once it is full, most newly read records go only into the small `passing` map. A walk
 * through a large volume would otherwise evict everything, and leave each record to be collected as old garbage.
 */
export class RecordCache {
  private readonly kept: LRUCache<Key, Cached>;
  private passing = new Map<Key, Cached>();
  private misses = 0;

  constructor(private readonly maxSize = CACHE_BYTES) {
    // Given `max`, LRUCache keeps its lists in typed arrays.
    this.kept = new LRUCache({ maxSize, max: Math.floor(maxSize / RECORD_OVERHEAD) });
  }

  get(key: Key): unknown {
    return this.kept.get(key) ?? this.passing.get(key);
  }

  /** Offers the cache a record that `get` missed. */
  noteRead(key: Key, record: Cached, bytes: number): void {
    const size = sizeOf(bytes);
    if (this.kept.calculatedSize + size <= this.maxSize || ++this.misses % ADMITTED_ONE_IN === 0)
      return void this.kept.set(key, record, { size });
    if (this.passing.size === MOST_PASSING) this.passing = new Map();
    this.passing.set(key, record);
  }

  /** An undefined `record` stands for a deletion. */
  noteWritten(key: Key, record: Cached | undefined, bytes: number): void {
    this.passing.delete(key);
    if (record === undefined) this.kept.delete(key);
    else this.kept.set(key, record, { size: sizeOf(bytes) });
  }

  clear(): void {
    this.kept.clear();
    this.passing.clear();
  }
}

function sizeOf(bytes: number): number {
  return RECORD_OVERHEAD + 3 * bytes;
}
