/** `yore check --repair`. The model lets go of a save only if the repair has listed its loss. */
import { repairFromAllSources } from '../../src/daemon/repair.js';
import type { Loss } from '../../src/volume/check/losses.js';
import type { RepairReport } from '../../src/volume/check/repair.js';
import type { Device } from './device.js';
import { Crashed } from './host/scheduler.js';
import { checkSoundness } from './invariants/soundness.js';
import type { Save } from './model.js';
import { mount } from './mounting.js';
import { isWithin } from './tree.js';
import { Violation } from './violation.js';

function covers({ kind, path, version }: Loss, save: Save): boolean {
  // A history that has moved is listed under one of its names only.
  if (save.isRenamed) return true;
  return isWithin(save.path, path) && (kind !== 'version' || (save.version ?? version) === version);
}

/** Returns undefined if it was killed, which it is after `moments` pieces of I/O. */
async function runRepair(device: Device, moments = Infinity): Promise<RepairReport | undefined> {
  const { process, world, store, folder, storeOptions } = device;
  process.onMoment = () => (process.isDead ||= moments-- <= 0);
  const settings = { log: storeOptions.log, connect: world.network.connectReliably, plainFolder: folder.path };
  const report = await device
    .run(() => repairFromAllSources(store, settings))
    .catch((error: unknown) => {
      if (!(error instanceof Crashed)) throw error;
      return void world.note('  the repair is killed');
    });
  await device.end(device.ending);
  return report;
}

/** With `killAfter`, a first repair may be cut short, and is then run again. */
export async function repair(device: Device, killAfter?: number): Promise<void> {
  const { model, world } = device;
  const { damage, repairs, remaining, lost } = (await runRepair(device, killAfter)) ?? (await runRepair(device))!;
  for (const { kind, path, version = '', problem } of damage)
    world.note(`  damaged ${kind} ${path} ${version}: ${problem}`);
  for (const { action, path, version = '', detail } of repairs) world.note(`  ${action} ${path} ${version}: ${detail}`);
  for (const { kind, path, version = '', detail } of lost.items)
    world.note(`  lost ${kind} ${path} ${version}: ${detail}`);
  if (remaining[0])
    throw new Violation('a repair leaves a sound store', `${remaining[0].path}: ${remaining[0].problem}`);

  model.forget((save) => lost.items.some((loss) => covers(loss, save)));
  if (lost.items.length > 0) model.allowAnything();
  // Bytes that were salvaged have no name by which a purge could find them.
  if (repairs.some(({ action }) => action === 'salvaged')) device.secrets.length = 0;
  if (lost.isUnknown) device.settings.push(...device.pastSettings);
  device.adopts = device.folder.isCopy && lost.isUnknown;
  await mount(device);
  device.adopts = false;
  await checkSoundness(device);
}
