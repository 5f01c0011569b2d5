/** Stores with evicted contents, read as a driver reads them: a request that must wait is made again. */
import { retryWhenAvailable } from '../../src/errors.js';
import { clone } from '../../src/remote/clone.js';
import { Upkeep } from '../../src/remote/lazy/upkeep.js';
import { type Bucket, Device, openTree, URL } from './remotes.js';
import { noise, type Tree } from './stores.js';

export const MB = 1024 * 1024;

export const fetched = (tree: Tree, path: string) => retryWhenAvailable(() => tree.read(path));

/** Whether a file's versions are exactly these. */
export async function hasVersions(tree: Tree, path: string, expected: readonly Buffer[]) {
  const names = tree.list(`.versions/${path}`);
  for (const [i, name] of names.entries())
    if (!expected[i]?.equals(await fetched(tree, `.versions/${path}/${name}`))) return false;
  return names.length === expected.length;
}

/** Saves unrelated contents under one name, and returns them. */
export function saveNoise(tree: Tree, path: string, count: number, bytes = MB / 2) {
  const saves = Array.from({ length: count }, (_, i) => noise(bytes, `${path} ${i}`));
  for (const save of saves) tree.write(path, save);
  return saves;
}

export const upkeep = ({ tree, remotes }: Device) => new Upkeep(tree.volume, remotes).run();

export async function evictTo(device: Device, size: string) {
  device.tree.volume.configure({ 'local-size': size });
  await upkeep(device);
}

export async function lazyClone(bucket: Bucket) {
  const tree = await openTree();
  await clone(tree.volume, bucket.open(), { address: { url: URL }, key: bucket.key, lazy: true });
  return new Device(tree, bucket);
}
