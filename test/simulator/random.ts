import { createHash } from 'node:crypto';

/** Bytes that do not compress, the same for the same label. */
export function noise(length: number, label: string | number): Buffer {
  if (length === 0) return Buffer.alloc(0);
  return createHash('shake128', { outputLength: length }).update(`${label}`).digest();
}

/** A stream of random choices that depends only on its label. */
export class Random {
  private drawn = 0;

  constructor(private readonly label: string | number) {}

  bytes(length: number): Buffer {
    return noise(length, `${this.label} ${this.drawn++}`);
  }

  /** From 0 up to but not including 1. */
  fraction(): number {
    return this.bytes(6).readUIntLE(0, 6) / 2 ** 48;
  }

  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }

  between(least: number, most: number): number {
    return least + this.below(most - least + 1);
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  pick<const T>(items: readonly T[]): T {
    return items[this.below(items.length)]!;
  }

  weighted<T extends { readonly weight: number }>(items: readonly T[]): T {
    let left = this.fraction() * items.reduce((sum, { weight }) => sum + weight, 0);
    return items.find(({ weight }) => (left -= weight) < 0) ?? items.at(-1)!;
  }
}
