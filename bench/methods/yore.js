import { constants } from 'node:fs';
import { ROOT_INODE } from '../../dist/volume/file-system.js';
import { Volume } from '../../dist/volume/volume.js';

const { O_RDONLY, O_TRUNC, O_WRONLY, S_IFREG, S_IFDIR } = constants;
const CALLER = { uid: process.getuid(), gid: process.getgid(), pid: 0 };

/** yore through the library, with the calls that a driver would make. All deltas and packing are left to `finish`. */
export async function openYore(folder, settings) {
  let volume = await Volume.open(folder, { create: true, settings });
  return {
    kept: folder,
    async insert({ path, bytes }) {
      while (volume.fs.stall) await volume.fs.stall;
      save(volume.fs, path, bytes);
    },
    async finish() {
      await volume.compact();
      await volume.close();
    },
    async reopen() {
      volume = await Volume.open(folder, { readOnly: true });
    },
    retrieve({ path, number }) {
      const names = path.split('/');
      return read(volume.fs, [...names.slice(0, -1), '.versions', names.at(-1), String(number)]);
    },
    close: () => volume.close(),
  };
}

export function save(fs, path, bytes) {
  const folders = path.split('/');
  const name = folders.pop();
  let parent = ROOT_INODE;
  for (const folder of folders)
    parent = (fs.lookup(parent, folder) ?? fs.mkdir(parent, folder, S_IFDIR | 0o755, CALLER)).ino;
  const file = fs.lookup(parent, name);
  const handle = file
    ? fs.open(file.ino, O_WRONLY | O_TRUNC, CALLER)
    : fs.create(parent, name, S_IFREG | 0o644, O_WRONLY, CALLER).handle;
  if (bytes.length > 0) fs.write(handle, 0, bytes, CALLER);
  fs.flush(handle, CALLER);
  fs.release(handle);
}

function read(fs, names) {
  const { ino, size } = names.reduce((parent, name) => fs.lookup(parent.ino, name), { ino: ROOT_INODE });
  const [handle, bytes] = [fs.open(ino, O_RDONLY, CALLER), Buffer.allocUnsafe(size)];
  const count = fs.read(handle, 0, bytes);
  fs.release(handle);
  return bytes.subarray(0, count);
}
