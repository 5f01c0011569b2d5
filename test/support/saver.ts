import { open, readdir, readFile, rename } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { expect } from 'vitest';
import { noise } from './stores.js';
import type { TestVolume } from './test-volume.js';

/** One for each place that a segment can lie in. */
const SIZES = [50, 20_000, 300_000];

const digest = (bytes: Buffer): string => `${bytes.length}:${crc32(bytes)}`;

/** Saves files on a mount, in place and by rename, and keeps a record of the saves that returned. */
export class Saver {
  count = 0;
  private readonly saved = new Map<string, string[]>();
  private underWay: { name: string; digest: string } | undefined;

  constructor(private readonly volume: TestVolume) {}

  async save(times = 1): Promise<void> {
    for (let left = times; left > 0; left--) {
      const turn = this.count++;
      const size = SIZES[turn % SIZES.length]!;
      const name = `file-${size}`;
      const bytes = Buffer.concat([noise(8, turn), noise(size), noise(8, turn)]);
      const path = this.volume.path(turn % 2 === 0 ? name : `${name}.${turn}`);
      this.underWay = { name, digest: digest(bytes) };
      const file = await open(path, 'w');
      try {
        await file.write(bytes.subarray(0, size / 2));
        await file.write(bytes.subarray(size / 2));
      } finally {
        await file.close();
      }
      if (turn % 2 === 1) await rename(path, this.volume.path(name));
      this.saved.set(name, [...(this.saved.get(name) ?? []), digest(bytes)]);
      this.underWay = undefined;
    }
  }

  /** Each file's versions are exactly its saves, and it holds the last. A save that did not return may count or not. */
  async expectNothingLost(): Promise<void> {
    for (const [name, saves] of this.saved) {
      const current = digest(await readFile(this.volume.path(name)));
      if (name === this.underWay?.name && current === this.underWay.digest) saves.push(current);
      expect(current, name).toBe(saves.at(-1));
      const versions: string[] = [];
      for (const version of (await readdir(this.volume.path('.versions', name))).sort()) {
        versions.push(digest(await readFile(this.volume.path('.versions', name, version))));
      }
      expect(versions, name).toEqual(saves);
    }
    this.underWay = undefined;
  }
}
