import { closeSync, openSync, readSync, writeFileSync } from 'node:fs';
import { noise } from './history/synthetic.js';
import { MIB, verify } from './measure.js';

/** The same `mebibytes` of noise at each call, a block at a time. */
export function* noiseBlocks(mebibytes) {
  for (let i = 0; i < mebibytes; i++) yield noise(i, MIB);
}

export function writeBlocks(path, blocks) {
  const fd = openSync(path, 'w');
  try {
    for (const block of blocks) writeFileSync(fd, block);
  } finally {
    closeSync(fd);
  }
}

/** Each block is valid until the next is asked for. */
export function* readBlocks(path) {
  const [fd, buffer] = [openSync(path, 'r'), Buffer.alloc(MIB)];
  try {
    for (let count; (count = readSync(fd, buffer)) > 0;) yield buffer.subarray(0, count);
  } finally {
    closeSync(fd);
  }
}

export function verifyBlocks(path, blocks) {
  const fd = openSync(path, 'r');
  try {
    for (const block of blocks) {
      const actual = Buffer.allocUnsafe(block.length);
      verify(actual.subarray(0, readSync(fd, actual)), block, path);
    }
    if (readSync(fd, Buffer.alloc(1)) > 0) throw new Error(`${path} came back too long`);
  } finally {
    closeSync(fd);
  }
}
