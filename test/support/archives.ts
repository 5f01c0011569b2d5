import { onTestFinished } from 'vitest';
import { Archives, BLANK_VERSION } from '../../src/archive/archives.js';
import { Background } from '../../src/archive/background/background.js';
import { DEFAULT_STORAGE, type StorageSettings } from '../../src/archive/background/rounds.js';
import { deltaOf } from '../../src/archive/delta-view.js';
import { noise, openStore } from './stores.js';

/** A store's archives, with shorthands for adding versions and seeing how they are stored. */
export async function openArchives(options?: Partial<StorageSettings>) {
  const store = await openStore();
  const archives = new Archives(store);
  const { contents } = archives;
  const background = new Background(archives, () => ({ ...DEFAULT_STORAGE, ...options }));
  onTestFinished(() => background.stop());
  let time = 0;
  const depthOf = (node: number): number =>
    Math.max(0, ...(deltaOf(contents.get(node).data)?.sources ?? []).map((source) => 1 + depthOf(source)));
  const nodesOf = (archive: number) => Array.from(archives.versions(archive), ([, { content }]) => content);
  return {
    store,
    archives,
    contents,
    background,
    save: (archive: number, bytes: Buffer, affinity?: string) =>
      store.transact(() => {
        const content = contents.addBytes(bytes);
        contents.pin(content);
        const result = archives.append(archive, { ...BLANK_VERSION, time: (time += 10), content }, affinity);
        contents.unpin(content);
        return result;
      }),
    read: (archive: number) => nodesOf(archive).map((node) => contents.bytes(node)),
    /** How many deltas lie between each version and literal bytes. */
    depths: (archive: number) => nodesOf(archive).map(depthOf),
  };
}

/** Versions that each insert a few bytes into the one before. */
export function evolving(count: number, size: number, seed: string | number = 0) {
  let bytes = noise(size, seed);
  return Array.from({ length: count }, (_, i) => {
    const at = (i * 7919) % bytes.length;
    return (bytes = Buffer.concat([bytes.subarray(0, at), noise(12, `${seed}/${i}`), bytes.subarray(at + 4)]));
  });
}

export const same = (a: Buffer[], b: Buffer[]) => a.length === b.length && a.every((bytes, i) => bytes.equals(b[i]!));
