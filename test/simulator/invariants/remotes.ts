/** A remote holds all that was pushed to it, and devices that sync end with the same files. */
import fs from 'node:fs';
import { clone } from '../../../src/remote/clone.js';
import { Remote } from '../../../src/remote/format/remote.js';
import { Volume } from '../../../src/volume/volume.js';
import { holderOf } from '../actions/open-files.js';
import type { Device } from '../device.js';
import { EvictedCopies } from '../evicted.js';
import { ABSENT, difference, stateOf, type Tree } from '../tree.js';
import { Violation } from '../violation.js';
import { findSaves } from './history.js';
import { applyRetention } from './retention.js';

/** Call it after a push that succeeded. A `lazy` clone fetches every version to show that it has it. */
export async function checkClone(device: Device, url: string, lazy = false): Promise<void> {
  const { world, model } = device;
  const { network, remoteKey: key } = world;
  const id = device.look(() => device.daemon!.remotes.status()[0]!.device);
  const copy = world.device('clone');
  applyRetention(device);
  const saves = model.saves.filter(({ isPending, tag }) => !isPending && !tag);
  await copy.run(async () => {
    const volume = await Volume.open(copy.store, { create: true, ...copy.storeOptions });
    const remote = new Remote(await network.connectReliably(), key!);
    const { otherDevices } = await clone(volume, remote, { address: { url }, key: key!, device: id, lazy });
    const evicted = new EvictedCopies(volume, copy);
    await evicted.refresh();
    evicted.isServing = true;
    findSaves(volume, saves, 'a clone has every save');
    if (otherDevices.length === 0) checkCut(device, volume);
    await Promise.all([remote.close(), volume.close()]);
  });
  await copy.end('new');
  fs.rmSync(copy.store, { recursive: true });
}

/** With no other device, a clone shows each file as it was at the push: open or not, and with its hard links. */
function checkCut(device: Device, { trees, contents }: Volume): void {
  const { model } = device;
  for (const [path, entry] of model.tree) {
    if (!entry.bytes?.length || holderOf(device, entry)?.flags === 'O_TRUNC') continue;
    const node = trees.find(path);
    const found = node ? `${stateOf(contents.bytes(node.content))} with ${node.nlink} names` : ABSENT;
    const expected = `${entry.state} with ${model.pathsOf(entry).length} names`;
    if (found !== expected)
      throw new Violation('a push is one moment', `${path} is ${found}, and should be ${expected}`);
  }
}

/** An empty file that a crash left was never saved, so it is never sent. */
function withoutEmptyFiles(tree: Tree): Tree {
  return new Map([...tree].filter(([, { bytes }]) => bytes?.length !== 0));
}

export function checkConverged(first: Device, second: Device): void {
  const found = difference(withoutEmptyFiles(second.model.tree), withoutEmptyFiles(first.model.tree));
  if (found) throw new Violation('devices converge', `on ${second.name}, ${found}`);
}
