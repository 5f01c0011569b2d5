/** What the actions that write files have in common. */
import type { Device } from '../device.js';
import type { Descriptor } from '../files.js';
import { program } from '../host/programs.js';
import type { Random } from '../random.js';
import { type Entry, fileOf, FOLDER, foldersAbove, NO_BYTES } from '../tree.js';

/** The program that opens, changes and closes a file in one step. Those that hold files open have other numbers. */
export const EDITOR = program(0);

/** Half of the contents compress well. Large ones never do, since that takes long. */
export function newBytes(size: number, random: Random): Buffer {
  if (size > 100_000 || random.chance(0.5)) return random.bytes(size);
  return Buffer.from(
    random
      .bytes(Math.ceil(size / 2))
      .toString('hex')
      .slice(0, size),
  );
}

export function makeFolder(device: Device, path: string, by = EDITOR): void {
  const { model, files } = device;
  model.put(path, { state: FOLDER });
  device.call(() => files.fs.forget(files.fs.mkdir(...files.at(path), 0o755, by).ino, 1));
}

/** Makes the folders above a path. Returns false if something else is in the way. */
export function makeFolders(device: Device, path: string): boolean {
  const { model } = device;
  for (const folder of foldersAbove(path)) {
    if (model.tree.get(folder)?.state === FOLDER) continue;
    if (model.tree.has(folder)) return false;
    makeFolder(device, folder);
  }
  return true;
}

/** The model's file at a path, which is added if the path is free. */
export function fileFor(device: Device, path: string): Entry | undefined {
  const { model } = device;
  if (!makeFolders(device, path)) return undefined;
  if (!model.tree.has(path)) model.put(path, fileOf(NO_BYTES));
  const entry = model.tree.get(path)!;
  return entry.bytes && entry;
}

/** A write that fails may have changed part of its range, so the model is told what the file holds then. */
export function writeOrLearn(device: Device, file: Entry, descriptor: Descriptor, write: () => void): void {
  try {
    device.call(write);
  } catch (error) {
    device.model.write(
      file,
      device.look(() => device.files.read(descriptor.ino)),
    );
    throw error;
  }
}

/** A close, a rename or a link has returned, so history owes the file's content under these paths. */
export function acknowledge(device: Device, file: Entry, paths = device.model.pathsOf(file), isDated = true): void {
  const { model, disk, clock } = device;
  const isPending = model.uncommitted.has(file) || disk.hasFailed;
  const time = isDated && clock.offsetMs === 0 ? device.wallTime + 1 : undefined;
  for (const path of paths) model.owe(path, file.state, isPending ? { isPending, prefix: file.bytes } : { time });
}
