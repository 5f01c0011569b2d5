/** The small faults that a store survives by itself, and the files to put them in. */
import fs from 'node:fs';
import { join, relative } from 'node:path';

const BLOCK = 4096;

function overwrite(file: string, position: number, change: (bytes: Buffer) => void, length: number) {
  const fd = fs.openSync(file, 'r+');
  const bytes = Buffer.alloc(length);
  const count = fs.readSync(fd, bytes, 0, length, position);
  change(bytes);
  fs.writeSync(fd, bytes, 0, count, position);
  fs.closeSync(fd);
}

export const flipBit = (file: string, position: number, bit = 0) =>
  overwrite(file, position, (bytes) => (bytes[0] ^= 1 << bit), 1);

export const zeroBlock = (file: string, position: number) =>
  overwrite(file, position - (position % BLOCK), (bytes) => bytes.fill(0), BLOCK);

export const loseTail = (file: string, bytes: number) =>
  fs.truncateSync(file, Math.max(0, fs.statSync(file).size - bytes));

/** Each takes a file, and a share of its length that says where. */
export const SMALL_FAULTS = {
  'a flipped bit': (file: string, where: number) => flipBit(file, Math.floor(fs.statSync(file).size * where)),
  'a zeroed block': (file: string, where: number) => zeroBlock(file, Math.floor(fs.statSync(file).size * where)),
  'a lost tail': (file: string, where: number) => loseTail(file, 1 + Math.floor(BLOCK * where)),
};

/** The paths, within a folder, of all files below it that hold anything. */
export function filesBelow(folder: string) {
  return fs
    .readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => relative(folder, join(entry.parentPath, entry.name)))
    .filter((file) => fs.statSync(join(folder, file)).size > 0)
    .sort();
}
