/** Renames, links, folders and deletions. */
import { action } from '../action.js';
import type { Device } from '../device.js';
import { FOLDER, isWithin, linkTo } from '../tree.js';
import { holderOf, takenFromHolder } from './open-files.js';
import { saveFile } from './saving.js';
import { acknowledge, EDITOR, makeFolders, newBytes } from './writing.js';

export const FOLDERS = ['d', 'e', 'd/s'];

export function removePath(device: Device, path: string, by = EDITOR): void {
  const { model, files } = device;
  for (const [inner, entry] of model.within(path).sort(([a], [b]) => b.length - a.length)) {
    const oweTaken = takenFromHolder(device, entry, inner);
    model.put(inner, undefined);
    device.call(() => files.fs[entry.state === FOLDER ? 'rmdir' : 'unlink'](...files.at(inner), by));
    oweTaken();
  }
}

export function renameFile(device: Device, from: string, to: string, by = EDITOR): void {
  const { model, files } = device;
  const [file, replaced] = [model.tree.get(from), model.tree.get(to)];
  if (!file || file === replaced || file.state === FOLDER || replaced?.state === FOLDER || !makeFolders(device, to))
    return;
  const holder = holderOf(device, file);
  // A version that is still to be made will be made under the new name.
  model.forget(({ path, isPending }) => path === from && isPending);
  if (holder) holder.appended = holder.synced = undefined;
  for (const save of model.saves)
    if (save.path === from) Object.assign(save, { isRenamed: true, successors: Infinity });
  const oweTaken = takenFromHolder(device, replaced, to);
  model.move(from, to);
  device.call(() => files.fs.rename(...files.at(from), ...files.at(to), 'replace', by));
  oweTaken();
  if (file.bytes && !holder) acknowledge(device, file, [to]);
}

/** The history of everything in a folder moves with it. */
export function moveFolder(device: Device, from: string, to: string, by = EDITOR): void {
  const { model, files } = device;
  if (!model.tree.has(from) || model.tree.has(to) || isWithin(to, from) || !makeFolders(device, to)) return;
  for (const top of [from, to]) model.loseCount(top);
  const moved = model.saves.filter(({ path }) => isWithin(path, from));
  for (const save of moved) save.isRenamed = true;
  model.forget((save) => moved.includes(save) && save.isPending);
  // If the new name has a history of its own, only the present contents join it. The old name keeps all.
  const carried = moved.filter(({ tag, isPending }) => !tag && !isPending && !model.known.folders.has(to));
  model.move(from, to);
  device.call(() => files.fs.rename(...files.at(from), ...files.at(to), 'replace', by));
  for (const { path, state, prefix, until } of carried) {
    const more = { prefix, until, isRenamed: true, successors: Infinity };
    model.owe(to + path.slice(from.length), state, more);
  }
  for (const [path, file] of model.within(to))
    if (file.bytes?.length && !holderOf(device, file)) acknowledge(device, file, [path]);
}

export function linkFile(device: Device, from: string, to: string, by = EDITOR): void {
  const { model, files } = device;
  const file = model.tree.get(from);
  if (!file?.bytes || model.tree.has(to) || holderOf(device, file) || !makeFolders(device, to)) return;
  model.put(to, file);
  device.call(() => files.fs.forget(files.fs.link(files.ino(from), ...files.at(to), by).ino, 1));
  acknowledge(device, file, [to]);
}

export function makeSymlink(device: Device, path: string, target: string, by = EDITOR): void {
  const { model, files } = device;
  if (model.tree.has(path) || !makeFolders(device, path)) return;
  model.put(path, linkTo(target));
  device.call(() => files.fs.forget(files.fs.symlink(...files.at(path), target, by).ino, 1));
}

export const remove = action({
  features: [],
  weight: 4,
  needs: 'mounted',
  choose: ({ path, random }) => ({ path: random.chance(0.15) ? random.pick(FOLDERS) : path() }),
  run: (device, { path }) => removePath(device, path),
});

export const rename = action({
  features: ['renames'],
  weight: 5,
  needs: 'mounted',
  choose: ({ path }) => ({ from: path(), to: path() }),
  run: (device, { from, to }) => renameFile(device, from, to),
});

export const saveByRename = action({
  features: ['renames'],
  weight: 4,
  needs: 'mounted',
  choose: ({ path, size }) => ({ path: path(), size: size() }),
  async run(device, { path, size }, random) {
    if (!saveFile(device, `${path}-new`, newBytes(size, random))) return;
    await device.world.scheduler.pass(3);
    renameFile(device, `${path}-new`, path);
  },
});

export const renameFolder = action({
  features: ['renames'],
  weight: 3,
  needs: 'mounted',
  choose: ({ random }) => ({ from: random.pick(FOLDERS), to: random.pick(FOLDERS) }),
  run: (device, { from, to }) => moveFolder(device, from, to),
});

export const link = action({
  features: ['links'],
  weight: 3,
  needs: 'mounted',
  choose: ({ path }) => ({ from: path(), to: path() }),
  run: (device, { from, to }) => linkFile(device, from, to),
});

export const symlink = action({
  features: ['links'],
  weight: 1,
  needs: 'mounted',
  choose: ({ path }) => ({ path: `${path()}-link`, target: path() }),
  run: (device, { path, target }) => makeSymlink(device, path, target),
});
