import { closeSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { noiseBlocks, readBlocks, verifyBlocks, writeBlocks } from '../large-file.js';
import { diskBytes, MIB, scaled, timed } from '../measure.js';
import { storeIn, withMount } from '../mount.js';
import { figure, print, printTable, whole } from '../report.js';
import { withScratch } from '../scratch.js';

const MEBIBYTES = 1024;
const CHANGE = Buffer.alloc(100, 'changed ');
const INSERTION = Buffer.from('inserted');
/** Off every boundary of a block. */
const WITHIN_BLOCK = 12_345;

/** What small changes to a large file add to the store. */
export function edit({ scale }) {
  const size = scaled(MEBIBYTES, scale, 4);
  return withScratch(async (scratch) => {
    const rows = [];
    let before = 0;
    const step = async (label, change) => {
      const time = await timed(() => withMount(scratch, (mount) => change(join(mount.dir, 'file'), mount)));
      const after = diskBytes(storeIn(scratch));
      rows.push([label, whole(after - before), figure(time / 1000)]);
      before = after;
    };
    const compacted = (change) => (file, mount) => {
      change(file);
      mount.compact();
    };
    await step(
      'Write it, and compact',
      compacted((file) => writeBlocks(file, noiseBlocks(size))),
    );
    await step(`Change ${CHANGE.length} bytes in place`, (file) => changeInPlace(file, size));
    await step('Compact after that', (_, mount) => mount.compact());
    await step(
      `Rewrite it with ${INSERTION.length} bytes inserted, and compact`,
      compacted((file) => writeBlocks(file, rewritten(size))),
    );
    await step(
      'Copy it by read and write, and compact',
      compacted((file) => writeBlocks(`${file}-copy`, readBlocks(file))),
    );
    await withMount(scratch, ({ dir }) => verifyBlocks(join(dir, 'file-copy'), rewritten(size)));
    print(`A file of ${whole(size)} MiB that does not compress. The store is measured unmounted, by \`du\`.`);
    printTable(['Step', 'Bytes added', 'Seconds, with mounting'], rows);
  });
}

function changeInPlace(file, size) {
  const fd = openSync(file, 'r+');
  try {
    writeSync(fd, CHANGE, 0, CHANGE.length, (size >> 1) * MIB + WITHIN_BLOCK);
  } finally {
    closeSync(fd);
  }
}

/** The changed file, with an insertion that shifts three quarters of it. */
function* rewritten(size) {
  let index = 0;
  for (const block of noiseBlocks(size)) {
    if (index === size >> 1) CHANGE.copy(block, WITHIN_BLOCK);
    if (index === size >> 2) yield* [block.subarray(0, WITHIN_BLOCK), INSERTION, block.subarray(WITHIN_BLOCK)];
    else yield block;
    index++;
  }
}
