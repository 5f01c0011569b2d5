/** The end of every simulation: all faults stop, devices sync, and everything is checked before and after a remount. */
import { closeFile } from './actions/open-files.js';
import { pullTo, pushFrom, REMOTE_URL } from './actions/remotes.js';
import type { Device } from './device.js';
import { setClock } from './faults/clock.js';
import { checkHistory } from './invariants/history.js';
import { checkClone, checkConverged } from './invariants/remotes.js';
import { checkSoundness } from './invariants/soundness.js';
import { mount, unmount } from './mounting.js';
import { Violation } from './violation.js';
import type { World } from './world.js';

const MOST_ROUNDS = 12;

async function converge(devices: readonly Device[]): Promise<void> {
  for (let round = 0; round < MOST_ROUNDS; round++) {
    let changes = 0;
    for (const device of devices) changes += (await pushFrom(device))!.paths + (await pullTo(device))!.changes;
    if (changes === 0) return;
  }
  throw new Violation('devices converge', 'they keep changing each other');
}

export async function finish(world: World): Promise<void> {
  const devices = world.devices.filter(({ name }) => name !== 'clone');
  Object.assign(world.network, { lossRate: 0, isAbsent: false, capacity: Infinity });
  for (const device of devices) device.plannedCrash = device.disk.fault = undefined;
  for (const device of devices) {
    setClock(device, 0);
    if (device.daemon && device.disk.hasFailed) await device.crash();
    if (!device.daemon) await mount(device);
    for (const holder of device.openFiles.keys()) closeFile(device, holder);
    await world.scheduler.pass(3);
  }
  if (world.remoteKey) {
    await converge(devices);
    if (devices[1]) checkConverged(devices[0]!, devices[1]);
    for (const device of devices) await checkClone(device, REMOTE_URL, device !== devices[0]);
  }
  for (const device of devices) {
    await device.fetchEvicted();
    checkHistory(device);
    await unmount(device);
    await mount(device);
    await checkSoundness(device);
    await unmount(device);
  }
}
