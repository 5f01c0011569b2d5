import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Archives, BLANK_VERSION } from '../../src/archive/archives.js';
import { Background } from '../../src/archive/background/background.js';
import { DEFAULT_STORAGE, Rounds, type StorageSettings } from '../../src/archive/background/rounds.js';
import { deltaOf } from '../../src/archive/views/delta.js';
import { Draft } from '../../src/archive/draft.js';
import { WorkerClient } from '../../src/archive/worker/client.js';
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
    /** Adds a version that is the newest with some bytes overwritten. */
    edit: (archive: number, offset: number, bytes: Buffer) => {
      const draft = new Draft(contents, archives.latest(archive)![1].content);
      draft.write(offset, bytes);
      store.transact(() => archives.append(archive, { ...BLANK_VERSION, time: (time += 10), content: draft.seal() }));
      draft.close(true);
    },
    nodesOf,
    read: (archive: number) => nodesOf(archive).map((node) => contents.bytes(node)),
    /** How many deltas lie between each version and literal bytes. */
    depths: (archive: number) => nodesOf(archive).map(depthOf),
  };
}

/** The background's work, for a test to take a step at a time. Nothing else may run it meanwhile. */
export function openRounds(archives: Archives, options?: Partial<StorageSettings>) {
  const worker = new WorkerClient();
  const rounds = new Rounds(archives, worker, () => ({ ...DEFAULT_STORAGE, ...options }));
  onTestFinished(() => worker.close().then(() => rounds.abandon()));
  return rounds;
}

export async function runOut(job: AsyncGenerator) {
  while (!(await job.next()).done);
}

/** Bytes that compress to about half, and have nothing in common with those of another seed. */
export const hexText = (length: number, seed: string | number = 0) =>
  Buffer.from(noise(length / 2, seed).toString('hex'));

/** The files of a store in which some bytes lie as they are. */
export const filesHolding = (folder: string, bytes: Buffer) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .filter((file) => readFileSync(file).includes(bytes));

/** Versions that each insert a few bytes into the one before. */
export function evolving(count: number, size: number, seed: string | number = 0) {
  let bytes = noise(size, seed);
  return Array.from({ length: count }, (_, i) => {
    const at = (i * 7919) % bytes.length;
    return (bytes = Buffer.concat([bytes.subarray(0, at), noise(12, `${seed}/${i}`), bytes.subarray(at + 4)]));
  });
}

export const same = (a: Buffer[], b: Buffer[]) => a.length === b.length && a.every((bytes, i) => bytes.equals(b[i]!));
