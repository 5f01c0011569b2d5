/** A remote holds all that was pushed to it, and devices that sync end with the same files. */
import fs from 'node:fs';
import { clone } from '../../../src/remote/clone.js';
import { Remote } from '../../../src/remote/format/remote.js';
import { Volume } from '../../../src/volume/volume.js';
import type { Device } from '../device.js';
import { difference, type Tree } from '../tree.js';
import { Violation } from '../violation.js';
import { findSaves } from './history.js';
import { applyRetention } from './retention.js';

/** Call it after a push that succeeded. */
export async function checkClone(device: Device, url: string): Promise<void> {
  const { world, model } = device;
  const { network, remoteKey: key } = world;
  const id = device.look(() => device.daemon!.remotes.status()[0]!.device);
  const copy = world.device('clone');
  applyRetention(device);
  const saves = model.saves.filter(({ isPending, tag }) => !isPending && !tag);
  await copy.run(async () => {
    const volume = await Volume.open(copy.store, { create: true, ...copy.storeOptions });
    const remote = new Remote(await network.connectReliably(), key!);
    await clone(volume, remote, { address: { url }, key: key!, device: id });
    findSaves(volume, saves, 'a clone has every save');
    await Promise.all([remote.close(), volume.close()]);
  });
  await copy.end('new');
  fs.rmSync(copy.store, { recursive: true });
}

/** An empty file that a crash left was never saved, so it is never sent. */
function withoutEmptyFiles(tree: Tree): Tree {
  return new Map([...tree].filter(([, { bytes }]) => bytes?.length !== 0));
}

export function checkConverged(first: Device, second: Device): void {
  const found = difference(withoutEmptyFiles(second.model.tree), withoutEmptyFiles(first.model.tree));
  if (found) throw new Violation('devices converge', `on ${second.name}, ${found}`);
}
