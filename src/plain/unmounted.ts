import type { Volume } from '../volume/volume.js';
import { PlainCopy } from './plain-copy.js';
import { Records } from './records.js';
import { reasonOf } from './report.js';

/**
 * Makes a change to the live tree of a store that is not mounted, as if its folder were mounted for just that. If the
 * folder is out of reach, the change gets there at the next unmount.
 */
export async function keepingInStep<T>(volume: Volume, change: () => T | Promise<T>): Promise<T> {
  const { store, settings } = volume.parts;
  const origin = volume.damage.length === 0 && settings.values.writeBack ? new Records(store).origin : undefined;
  if (!origin) return change();
  let plain: PlainCopy | undefined;
  try {
    try {
      plain = new PlainCopy(origin.path);
      plain.leaveWord(await plain.attach(volume));
    } catch (error) {
      store.log(`${origin.path} is left as it is until the next unmount: ${reasonOf(error)}`);
    }
    const result = await change();
    plain?.leaveWord((await plain.writeBack())?.notices ?? []);
    return result;
  } finally {
    plain?.close();
  }
}
