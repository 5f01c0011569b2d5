import type { Volume } from '../volume/volume.js';
import { PlainCopy } from './plain-copy.js';
import { Records } from './records.js';
import { reasonOf } from './report.js';

/**
 * Makes a change to the live tree of a store that is not mounted, with an import before it and a write-back after it.
 * If the plain folder is out of reach, the change is written back at the next unmount.
 */
export async function withWriteBack<T>(volume: Volume, change: () => T | Promise<T>): Promise<T> {
  const { store, config } = volume;
  const origin = volume.damage.length === 0 && config.writeBack ? new Records(volume).origin : undefined;
  if (!origin) return change();
  let plain: PlainCopy | undefined;
  try {
    try {
      plain = new PlainCopy(origin.path);
      plain.keepForNextMount(await plain.attach(volume));
    } catch (error) {
      store.log(`${origin.path} is left as it is until the next unmount: ${reasonOf(error)}`);
    }
    const result = await change();
    plain?.keepForNextMount((await plain.writeBack())?.notices ?? []);
    return result;
  } finally {
    plain?.close();
  }
}
