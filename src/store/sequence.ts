import { invariant } from '../errors.js';
import { Directory } from './directory.js';
import { type Key, keyNumber, numberKey } from './keys.js';
import type { Codec } from './schema.js';
import type { Store } from './store.js';

function numbered<T>(entry: [string, T] | undefined): [number, T] | undefined {
  return entry && [keyNumber(entry[0]), entry[1]];
}

/** A sequence directory: records numbered from 1. A number is never given out twice, even after its record is deleted. */
export class Sequence<T> {
  private readonly directory: Directory<T>;

  constructor(
    private readonly store: Store,
    key: Key,
    codec: Codec<T>,
    mustExist = false,
  ) {
    this.directory = new Directory(store, key, codec, mustExist);
  }

  create(): void {
    this.directory.create();
  }

  /** The highest number given out. */
  get lastNumber(): number {
    return this.directory.lastNumber;
  }

  append(record: T): number {
    const number = this.lastNumber + 1;
    this.set(number, record);
    return number;
  }

  set(number: number, record: T): void {
    this.store.transact(() => {
      invariant(Number.isSafeInteger(number) && number > 0, 'the records of a sequence must be numbered from 1');
      this.directory.set(numberKey(number), record);
      if (number > this.lastNumber) this.directory.lastNumber = number;
    });
  }

  get(number: number): T | undefined {
    return this.directory.get(numberKey(number));
  }

  /** The last record whose number is at most `number`. */
  floor(number: number = this.lastNumber): [number, T] | undefined {
    return numbered(this.directory.floor(numberKey(number)));
  }

  *entries(from = 0): Generator<[number, T]> {
    for (const [key, record] of this.directory.entries(numberKey(from))) yield [keyNumber(key), record];
  }

  delete(number: number): boolean {
    return this.directory.delete(numberKey(number));
  }

  destroy(): void {
    this.directory.destroy();
  }
}
