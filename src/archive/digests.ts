import { Directory } from '../store/directory.js';
import { keyNumber, numberKey } from '../store/keys.js';
import { type Codec, TEXT } from '../store/schema.js';
import type { Store } from '../store/store.js';
import { DIGESTS } from './well-known-nodes.js';

/** A hit is confirmed by comparing bytes, so a short key costs at worst a missed saving. */
const KEY_BYTES = 6;

export const NUMBER: Codec<number> = {
  write: (number, out) => TEXT.write(numberKey(number), out),
  read: (input) => keyNumber(TEXT.read(input)),
};

export function indexKey(digest: Buffer): string {
  return digest.toString('latin1', 0, KEY_BYTES);
}

/** Finds a content by its SHA-256. */
export class DigestIndex {
  private readonly directory: Directory<number>;

  constructor(store: Store) {
    this.directory = new Directory(store, DIGESTS, NUMBER);
  }

  find(digest: Buffer): number | undefined {
    return this.directory.get(indexKey(digest));
  }

  set(digest: Buffer, node: number): void {
    this.directory.set(indexKey(digest), node);
  }

  remove(digest: Buffer, node: number): void {
    if (this.find(digest) === node) this.directory.delete(indexKey(digest));
  }
}
