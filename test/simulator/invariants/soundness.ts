/** `yore check` finds nothing, unless the simulator has damaged the store beyond what parity repairs. */
import type { Device } from '../device.js';
import { Violation } from '../violation.js';

export async function checkSoundness(device: Device): Promise<void> {
  const [found] = (await device.spared(() => device.run(() => device.volume.check()))).damage;
  if (found)
    throw new Violation('no damage without cause', `check says of ${found.kind} ${found.path}: ${found.problem}`);
}
