/** Tags, and going back. */
import { action } from '../action.js';
import type { Device } from '../device.js';
import { adoptChanges } from '../invariants/live-tree.js';
import type { Save } from '../model.js';
import { FOLDER, foldersAbove, stateAt } from '../tree.js';
import { Violation } from '../violation.js';
import type { When } from '../../../src/volume/api/history-queries.js';
import { canBeFoundByTime } from '../invariants/history.js';
import { applyRetention } from '../invariants/retention.js';

const TAGS = ['first', 'second'];

async function restoreTo(device: Device, top: string, when: When, expected: readonly Save[]): Promise<void> {
  const { model, volume } = device;
  model.allowAnything();
  for (const open of device.openFiles.values())
    Object.assign(open, { hasChanged: false, onlyAppends: false, synced: undefined, appended: undefined });
  await device.run(() => volume.history.restore(top, when));
  adoptChanges(device);
  for (const { path, state } of expected) {
    const found = stateAt(model.tree, path);
    if (found !== state) throw new Violation('restore goes back', `${path} is ${found}, and should be ${state}`);
  }
  model.synced(!device.disk.hasFailed);
}

export const tag = action({
  features: ['restore'],
  weight: 3,
  needs: 'mounted',
  choose: ({ random }) => ({ name: random.pick(TAGS) }),
  async run(device, { name }) {
    const { model } = device;
    model.forget(({ tag }) => tag === name);
    await device.run(() => device.volume.history.tag(name, true));
    if (device.disk.hasFailed) return;
    // A new file that was never closed is empty, and has no version.
    for (const [path, { bytes, state }] of model.tree) if (bytes?.length) model.owe(path, state, { tag: name });
    model.synced(true);
  },
});

export const restoreTag = action({
  features: ['restore'],
  weight: 2,
  needs: 'mounted',
  choose: ({ random }) => ({ name: random.pick(TAGS) }),
  async run(device, { name }) {
    const tagged = device.model.saves.filter(({ tag }) => tag === name);
    if (tagged.length > 0) await restoreTo(device, '', { at: name }, tagged);
  },
});

/** Goes back to one of a file's saves, by its time. */
export const restoreFile = action({
  features: ['restore'],
  weight: 3,
  needs: 'mounted',
  choose: ({ path }) => ({ path: path() }),
  async run(device, { path }, random) {
    const { model } = device;
    applyRetention(device);
    const saves = model.saves.filter((save) => save.path === path && canBeFoundByTime(device, save));
    const isBlocked = foldersAbove(path).some((folder) => (model.tree.get(folder)?.state ?? FOLDER) !== FOLDER);
    if (saves.length === 0 || isBlocked) return;
    const save = random.pick(saves);
    await restoreTo(device, path, { at: new Date(save.time!).toISOString() }, [save]);
  },
});
