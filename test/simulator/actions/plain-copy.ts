/** Changes to the folder beneath the mount, while it is not mounted. */
import fs from 'node:fs';
import { action } from '../action.js';
import type { Device } from '../device.js';
import { ABSENT, FOLDER, foldersAbove, stateOf } from '../tree.js';
import { newBytes } from './writing.js';

function isHardLinked({ folder, model }: Device, path: string): boolean {
  const links = fs.lstatSync(`${folder.path}/${path}`, { throwIfNoEntry: false })?.nlink ?? 1;
  return links > 1 || model.pathsOf(model.tree.get(path)!).length > 1;
}

/** Before the first mount, this is what gives the folder files to import. */
export const editBeneath = action({
  features: ['plain copy'],
  weight: 3,
  needs: 'unmounted',
  choose: ({ path, size }) => ({ path: path(), size: size() }),
  run(device, { path, size }, random) {
    const { folder, model } = device;
    folder.isCopy ||= device.ending === 'new';
    if (!folder.isCopy) return;
    const bytes = newBytes(size, random);
    // The other names of a file change with it, which only the volume's own records could tell.
    if (isHardLinked(device, path)) model.allowAnything();
    folder.write(path, bytes, device.wallTime);
    folder.edits.set(path, stateOf(bytes));
    for (const above of foldersAbove(path)) model.allow(above, FOLDER);
    model.allow(path, stateOf(bytes));
    model.loseCount(path);
  },
});

export const removeBeneath = action({
  features: ['plain copy'],
  weight: 1,
  needs: 'unmounted',
  choose: ({ path }) => ({ path: path() }),
  run({ folder, model, ending }, { path }) {
    if (ending === 'new' || !folder.isCopy || !folder.scan().get(path)?.bytes) return;
    folder.remove(path);
    folder.edits.delete(path);
    model.allow(path, ABSENT);
  },
});
