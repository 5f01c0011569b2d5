/** Programs that hold a file open over many steps, as a database or a logger does. A file has at most one. */
import { constants } from 'node:fs';
import { action } from '../action.js';
import type { Device } from '../device.js';
import type { Descriptor } from '../files.js';
import { program } from '../host/programs.js';
import { ABSENT, type Entry, NO_BYTES, withWrite } from '../tree.js';
import { acknowledge, fileFor, newBytes, writeOrLearn } from './writing.js';

const { O_APPEND, O_RDWR, O_SYNC, O_TRUNC } = constants;
const FLAGS = { plain: 0, O_APPEND, O_SYNC, O_TRUNC };
const HOLDERS = [1, 2];

export interface OpenFile {
  readonly file: Entry;
  readonly descriptor: Descriptor;
  readonly flags: keyof typeof FLAGS;
  hasChanged: boolean;
  /** Whether the clock has been wrong since the last write. An fsync or the timer may then have dated the version. */
  hasSeenWrongClock?: boolean;
  /** What the program's last fsync left, unless a save has come since. */
  synced?: Buffer;
  /** What the file holds, if the program has only appended to it since it was last committed. */
  appended?: Buffer;
  onlyAppends: boolean;
}

export function holderOf({ openFiles }: Device, file: Entry | undefined): OpenFile | undefined {
  return [...openFiles.values()].find((open) => open.file === file);
}

/** A close or an fsync has made all that a file holds survive a crash. */
export function commit(device: Device, file: Entry, by: 'close' | 'fsync' = 'close'): void {
  const holder = holderOf(device, file);
  if (!holder) return;
  const synced = by === 'close' ? undefined : holder.hasChanged ? file.bytes : holder.synced;
  Object.assign(holder, {
    synced,
    appended: undefined,
    onlyAppends: true,
    hasChanged: by === 'fsync' && holder.hasChanged,
  });
  device.model.uncommitted.set(file, new Set([file.state]));
}

/**
 * Call it before another program truncates, replaces or deletes a file, and call its result afterwards. What the
 * file's holder had synced or appended is then owed as a version.
 */
export function takenFromHolder(device: Device, file: Entry | undefined, only?: string): () => void {
  const holder = holderOf(device, file);
  const taken = holder?.appended ?? holder?.synced;
  if (!holder || !taken?.length) return () => undefined;
  const paths = only ? [only] : device.model.pathsOf(holder.file);
  holder.appended = holder.synced = undefined;
  return () => {
    for (const path of paths)
      device.model.owe(path, `${taken.length} bytes that were synced or appended`, { prefix: taken });
  };
}

async function fsyncFile(device: Device, { file, descriptor }: OpenFile): Promise<void> {
  await device.run(() => device.files.fs.sync(descriptor.ino));
  commit(device, file, 'fsync');
  device.model.synced(!device.disk.hasFailed);
}

export function closeFile(device: Device, holder: number): void {
  const { model, openFiles, disk } = device;
  const open = openFiles.get(holder);
  if (!open) return;
  const paths = model.pathsOf(open.file);
  openFiles.delete(holder);
  model.uncommitted.delete(open.file);
  if (paths.length === 0) model.loseCount('');
  device.call(() => device.files.close(open.descriptor));
  if (open.hasChanged) acknowledge(device, open.file, paths, !open.hasSeenWrongClock);
  for (const save of model.saves) if (paths.includes(save.path)) save.isPending &&= disk.hasFailed;
}

export const open = action({
  features: ['open files'],
  weight: 7,
  needs: 'mounted',
  choose: ({ path, random }) => ({
    holder: random.pick(HOLDERS),
    path: path(),
    flags: random.pick(['plain', 'plain', 'O_APPEND', 'O_SYNC', 'O_TRUNC']),
  }),
  run(device, { holder, path, flags }) {
    const { model, files, openFiles } = device;
    if (openFiles.has(holder)) return;
    const isNew = !model.tree.has(path);
    const file = fileFor(device, path);
    if (!file || holderOf(device, file)) return;
    // A new file is promised only from its first close or fsync.
    const before = isNew ? ABSENT : file.state;
    const empties = flags === 'O_TRUNC' && file.bytes!.length > 0;
    if (empties) model.write(file, NO_BYTES);
    const descriptor = device.call(() => files.open(path, O_RDWR | FLAGS[flags], program(holder)));
    file.ino = descriptor.ino;
    model.uncommitted.set(file, new Set([before, file.state]));
    openFiles.set(holder, {
      file,
      descriptor,
      flags,
      hasChanged: isNew || empties,
      hasSeenWrongClock: device.clock.offsetMs !== 0,
      onlyAppends: !empties,
    });
  },
});

export const write = action({
  features: ['open files'],
  weight: 14,
  needs: 'mounted',
  choose: ({ random }) => ({
    holder: random.pick(HOLDERS),
    where: random.pick(['inside', 'end', 'end']),
    size: random.pick([20, 4096, 70_000]),
  }),
  async run(device, { holder, where, size }, random) {
    const { model, files } = device;
    const open = device.openFiles.get(holder);
    if (!open) return;
    const { file, descriptor, flags } = open;
    const { length } = file.bytes!;
    const [offset, data] = [
      where === 'end' || flags === 'O_APPEND' ? length : random.below(length),
      newBytes(size, random),
    ];
    const onlyAppends = open.onlyAppends && offset === length;
    Object.assign(open, { onlyAppends: false, appended: undefined, hasSeenWrongClock: device.clock.offsetMs !== 0 });
    // What is written to a deleted file becomes a version of its last name.
    if (model.pathsOf(file).length === 0) model.loseCount('');
    model.write(file, withWrite(file.bytes!, offset, data));
    writeOrLearn(device, file, descriptor, () => files.write(descriptor, offset, data));
    Object.assign(open, { hasChanged: true, onlyAppends, appended: onlyAppends ? file.bytes : undefined });
    // The drivers follow such a write with this call.
    if (flags === 'O_SYNC') await fsyncFile(device, open);
  },
});

export const fsync = action({
  features: ['open files'],
  weight: 5,
  needs: 'mounted',
  choose: ({ random }) => ({ holder: random.pick(HOLDERS) }),
  async run(device, { holder }) {
    const open = device.openFiles.get(holder);
    if (open) await fsyncFile(device, open);
  },
});

export const close = action({
  features: ['open files'],
  weight: 3,
  needs: 'mounted',
  choose: ({ random }) => ({ holder: random.pick(HOLDERS) }),
  run: (device, { holder }) => closeFile(device, holder),
});
