import { constants } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { ROOT_INODE } from '../dist/volume/file-system.js';

export const FILES_IN_FOLDER = 100;
const NODE = { uid: process.getuid(), gid: process.getgid(), rdev: 0, target: Buffer.alloc(0), xattrs: [] };
const FOLDER = { ...NODE, mode: constants.S_IFDIR | 0o755, content: 0 };
export const EDIT = { program: 'bench' };

/** Makes the files with the tree editor, which is much quicker than a mount. */
export async function fill(volume, count, placeOf, bytesOf) {
  for (let first = 0; first < count; first += FILES_IN_FOLDER) {
    volume.editor.edit(EDIT, (tree) => {
      const folderAt = (folder, name) =>
        volume.trees.at({ folder, name })?.ino ?? tree.create({ folder, name }, FOLDER);
      for (let n = first; n < Math.min(count, first + FILES_IN_FOLDER); n++) {
        const names = placeOf(n);
        const dirent = { name: names.pop(), folder: names.reduce(folderAt, ROOT_INODE) };
        tree.create(dirent, {
          ...NODE,
          mode: constants.S_IFREG | 0o644,
          content: volume.contents.addBytes(bytesOf(n)),
        });
      }
    });
    await (volume.fs.stall ?? nextTurn());
  }
  await volume.store.checkpoint();
}
