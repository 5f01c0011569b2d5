/** Mounting and unmounting, with the invariants that are checked at each. */
import type { Device } from './device.js';
import { checkHistory } from './invariants/history.js';
import { checkRecoveredTree } from './invariants/live-tree.js';
import { checkPlainCopy, checkRemovedPlainFiles } from './invariants/plain-copy.js';
import { Violation } from './violation.js';

/** If the disk fails meanwhile, it is mounted again without faults, so that the model can be exact from here on. */
export async function mount(device: Device): Promise<void> {
  const { model, disk, folder } = device;
  disk.hasFailed = false;
  await device.start().catch((error: unknown) => {
    if (!disk.hasFailed || device.process.isDead) throw error;
  });
  if (disk.hasFailed) {
    disk.fault = undefined;
    const { ending } = device;
    await device.end(ending === 'power cut' ? ending : 'kill');
    return mount(device);
  }
  const damage = device.look(() => device.volume.damage);
  if (damage.length > 0) throw new Violation('no damage without cause', `after ${device.ending}: ${damage.join('; ')}`);
  await device.fetchEvicted();
  checkRecoveredTree(device);
  for (const save of model.saves) save.isPending = false;
  for (const [path, state] of folder.edits) model.owe(path, state, { isSynced: true, successors: Infinity });
  folder.edits.clear();
  // Whatever a crash or a repair has left in a file is a version.
  for (const [path, { bytes, state }] of model.tree) {
    const isOwed = model.saves.some((save) => save.path === path && save.state === state && save.until === undefined);
    if (bytes?.length && !isOwed) model.owe(path, state);
  }
  model.acknowledged();
  checkHistory(device);
}

export async function unmount(device: Device): Promise<void> {
  const { model, disk, folder } = device;
  const before = folder.scan();
  const hadOpenFiles = device.openFiles.size > 0;
  const isUpToDate = await device.stop(() => checkRemovedPlainFiles(device, before));
  model.synced(false);
  if (disk.hasFailed || hadOpenFiles) return;
  model.synced(true);
  if (folder.isCopy) checkPlainCopy(device, isUpToDate);
}
