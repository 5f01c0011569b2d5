/** Settings, pruning and purging. */
import { codeOf } from '../../../src/errors.js';
import { action } from '../action.js';
import type { Device } from '../device.js';
import { checkErased } from '../invariants/purge.js';
import { applyRetention } from '../invariants/retention.js';
import { isWithin } from '../tree.js';
import { FOLDERS, removePath, renameFile } from './names.js';
import { saveFile } from './saving.js';

const RULES = [
  ['keep-last', '1'],
  ['keep-last', '3'],
  ['keep-within', '10m'],
  ['keep-within', '1d'],
  ['keep-within', '7d'],
  ['keep-within', '7d'],
  ['keep-daily', '2'],
  ['max-size', '1M'],
] as const;

async function configure(device: Device, name: string, value: string | undefined): Promise<void> {
  const changed = device.settings.map((settings) => ({ ...settings, [name]: value }));
  device.settings.push(...changed);
  device.pastSettings.push(...changed);
  await device.run(() => (device.volume.configure({ [name]: value }), device.volume.store.sync()));
  device.settings = changed;
}

/** Returns undefined if the path has no history, or a deleted file there is still open. */
export async function purgePath(device: Device, top: string) {
  const { model, volume, daemon } = device;
  // A purge also erases the temporary files that were renamed onto a name.
  model.giveUp(({ path, isRenamed }) => isWithin(path, top) || isRenamed);
  return device
    .run(() => volume.purge(top, { onErase: () => daemon!.remotes.notePurge() }))
    .catch((error: unknown) => {
      const isRefusal = codeOf(error) === 'ENOENT' || (codeOf(error) === 'EBUSY' && device.openFiles.size > 0);
      if (!isRefusal) throw error;
    });
}

export const setRule = action({
  features: ['retention'],
  weight: 4,
  needs: 'mounted',
  choose({ random }) {
    const [name, value] = random.pick(RULES);
    return { name, value: random.chance(0.85) ? value : undefined };
  },
  run: (device, { name, value }) => configure(device, name, value),
});

export const setMethod = action({
  features: ['compaction'],
  weight: 1,
  needs: 'mounted',
  choose: ({ random }) => ({ method: random.pick(['forward', 'reverse']) }),
  run: (device, { method }) => configure(device, 'method', method),
});

export const prune = action({
  features: ['retention'],
  weight: 3,
  needs: 'mounted',
  choose: () => ({}),
  async run(device) {
    const isSet = (settings: object) => RULES.some(([name]) => Reflect.get(settings, name));
    if (!device.settings.every(isSet)) return;
    applyRetention(device, 'on demand');
    await device.run(() => device.volume.prune());
  },
});

export const purge = action({
  features: ['purge'],
  weight: 2,
  needs: 'mounted',
  choose: ({ path, random }) => ({ path: random.chance(0.2) ? random.pick(FOLDERS) : path() }),
  run: (device, { path }) => purgePath(device, path),
});

/** A secret has a name of its own, and bytes that no compression hides from a search. */
export const saveSecret = action({
  features: ['purge'],
  weight: 4,
  needs: 'mounted',
  choose: ({ size, random }) => ({ size: Math.max(64, size()), byRename: random.chance(0.3) }),
  async run(device, { size, byRename }, random) {
    const [path, bytes] = [`secret-${device.name}`, random.bytes(size)];
    device.secrets.push(bytes);
    saveFile(device, byRename ? `${path}-${device.secrets.length}` : path, bytes);
    await device.world.scheduler.pass(3);
    if (byRename) renameFile(device, `${path}-${device.secrets.length}`, path);
  },
});

export const purgeSecret = action({
  features: ['purge'],
  weight: 2,
  needs: 'mounted',
  choose: () => ({}),
  async run(device) {
    const path = `secret-${device.name}`;
    removePath(device, path);
    const owed = device.model.saves.filter((save) => save.path === path).map(({ state }) => state);
    const report = await purgePath(device, path);
    if (report && !device.disk.hasFailed) checkErased(device, owed, report);
  },
});
