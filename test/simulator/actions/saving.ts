/** A program opens a file, changes it and closes it. */
import { constants } from 'node:fs';
import { action } from '../action.js';
import type { Device } from '../device.js';
import { type Entry, withWrite } from '../tree.js';
import { commit, takenFromHolder } from './open-files.js';
import { acknowledge, EDITOR, fileFor, newBytes, writeOrLearn } from './writing.js';

const { O_TRUNC, O_WRONLY } = constants;

/** With no offset, the file is emptied first. */
export function saveFile(device: Device, path: string, data: Buffer, offset?: number, by = EDITOR): Entry | undefined {
  const { model, files } = device;
  const file = fileFor(device, path);
  if (!file) return undefined;
  const oweTaken = takenFromHolder(device, offset === undefined ? file : undefined);
  model.write(file, offset === undefined ? data : withWrite(file.bytes!, offset, data));
  const descriptor = device.call(() => files.open(path, O_WRONLY | (offset === undefined ? O_TRUNC : 0), by));
  try {
    writeOrLearn(device, file, descriptor, () => files.write(descriptor, offset ?? 0, data));
  } finally {
    device.call(() => files.close(descriptor));
  }
  oweTaken();
  commit(device, file);
  acknowledge(device, file);
  return file;
}

export const save = action({
  features: [],
  weight: 14,
  needs: 'mounted',
  choose: ({ path, size }) => ({ path: path(), size: size() }),
  run: (device, { path, size }, random) => saveFile(device, path, newBytes(size, random)),
});

/** Most of the bytes stay, so the two versions make a delta. */
export const revise = action({
  features: [],
  weight: 8,
  needs: 'mounted',
  choose: ({ path }) => ({ path: path() }),
  run(device, { path }, random) {
    const bytes = device.model.tree.get(path)?.bytes;
    if (!bytes) return;
    const at = random.below(bytes.length);
    saveFile(device, path, Buffer.concat([bytes.subarray(0, at), newBytes(40, random), bytes.subarray(at + 9)]));
  },
});

/** Equal contents are stored once. */
export const copy = action({
  features: [],
  weight: 2,
  needs: 'mounted',
  choose: ({ path }) => ({ from: path(), to: path() }),
  run(device, { from, to }) {
    const bytes = device.model.tree.get(from)?.bytes;
    if (bytes?.length) saveFile(device, to, bytes);
  },
});

/** In a large file this makes an overlay, or a burst if it is small and repeated. `hole` writes far past the end. */
export const patch = action({
  features: [],
  weight: 8,
  needs: 'mounted',
  choose: ({ path, random }) => ({
    path: path(),
    where: random.pick(['inside', 'inside', 'end', 'end', 'hole']),
    size: random.pick([30, 3000, 40_000]),
    times: random.pick([1, 1, 3]),
  }),
  async run(device, { path, where, size, times }, random) {
    for (let i = 0; i < times; i++) {
      const length = device.model.tree.get(path)?.bytes?.length;
      if (length === undefined) return;
      const offset = { inside: random.below(length), end: length, hole: length + 200_000 }[where];
      saveFile(device, path, newBytes(size, random), offset);
      await device.world.scheduler.pass(3);
    }
  },
});

/** truncate(2), by name. */
export const truncate = action({
  features: [],
  weight: 2,
  needs: 'mounted',
  choose: ({ path, random }) => ({ path: path(), share: random.pick([0, 0.3, 0.9]) }),
  run(device, { path, share }) {
    const { model, files } = device;
    const file = model.tree.get(path);
    if (!file?.bytes?.length) return;
    const size = Math.floor(file.bytes.length * share);
    const oweTaken = takenFromHolder(device, file);
    model.write(file, file.bytes.subarray(0, size));
    device.call(() => files.fs.setattr(files.ino(path), { size }, EDITOR));
    oweTaken();
    commit(device, file);
    acknowledge(device, file);
  },
});

export const sync = action({
  features: [],
  weight: 4,
  needs: 'mounted',
  choose: () => ({}),
  async run(device) {
    await device.run(() => device.files.fs.sync(device.files.ino('')));
    device.model.synced(!device.disk.hasFailed);
  },
});
