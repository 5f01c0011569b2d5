import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { noiseBlocks, verifyBlocks, writeBlocks } from '../large-file.js';
import { median, scaled, sum, timed, verify } from '../measure.js';
import { withMount } from '../mount.js';
import { figure, print, printTable, whole } from '../report.js';
import { withScratch } from '../scratch.js';

const FILES = 200_000;
const FILES_IN_FOLDER = 200;
const WIDE_ENTRIES = 100_000;
const LARGE_MEBIBYTES = 4096;
const READINGS = 3;

/** Time and the daemon's memory with many files, a wide folder and a large file. */
export async function scale({ scale: factor }) {
  const [few, wide, size] = [FILES / 10, WIDE_ENTRIES, LARGE_MEBIBYTES].map((full) => scaled(full, factor));
  print(
    "Memory is the daemon's peak (VmHWM). `yore compact` finishes the background work. " +
      `A new mount, timed as the whole command, then reads everything back and compares it: medians of ${READINGS}.`,
  );
  const results = [
    await measure(`${whole(few)} files`, tree(few, FILES_IN_FOLDER)),
    await measure(`${whole(10 * few)} files`, tree(10 * few, FILES_IN_FOLDER)),
    await measure(`A folder of ${whole(wide)}`, tree(wide, wide)),
    await measure(`A file of ${whole(size)} MiB`, {
      write: (dir) => writeBlocks(join(dir, 'large'), noiseBlocks(size)),
      read: (dir) => verifyBlocks(join(dir, 'large'), noiseBlocks(size)),
    }),
  ];
  printTable(
    ['Load', 'Write, s', 'Compact, s', 'Mount, s', 'Read, s', 'MB once written', 'MB once compacted', 'MB once read'],
    results.map(({ label, times, peaks }) => [
      label,
      ...[times.write, times.compact, times.mount, times.read].map((time) => figure(time / 1000)),
      ...peaks.map((peak) => whole(peak / 1e6)),
    ]),
  );
  const total = ({ times }, keys) => sum(keys.map((key) => times[key]));
  const growth = (...keys) => figure(total(results[1], keys) / total(results[0], keys));
  // A short run leaves all background work to `yore compact`, while a long one does some of it as it writes.
  print(
    `Ten times the files take ${growth('write', 'compact')} times as long to write and compact ` +
      `(${growth('write')} to write, ${growth('compact')} to compact), and ${growth('read')} to read.`,
  );
}

function measure(label, { write, read }) {
  return withScratch(async (scratch) => {
    const [times, peaks] = [{}, []];
    await withMount(scratch, async ({ dir, compact, peakBytes }) => {
      times.write = await timed(() => write(dir));
      peaks.push(peakBytes());
      times.compact = await timed(compact);
      peaks.push(peakBytes());
    });
    const runs = [];
    while (runs.length < READINGS) {
      await withMount(scratch, async ({ dir, mountMs, peakBytes }) =>
        runs.push({ mount: mountMs, read: await timed(() => read(dir)), peak: peakBytes() }),
      );
    }
    for (const key of ['mount', 'read']) times[key] = median(runs.map((run) => run[key]));
    peaks.push(Math.max(...runs.map(({ peak }) => peak)));
    return { label, times, peaks };
  });
}

function tree(count, width) {
  const content = (name) => Buffer.from(`This is ${name}.\n`.repeat(8));
  return {
    write(dir) {
      for (let i = 0; i < count; i++) {
        const folder = join(dir, `folder-${Math.floor(i / width)}`);
        if (i % width === 0) mkdirSync(folder);
        writeFileSync(join(folder, `file-${i}`), content(`file-${i}`));
      }
    },
    read(dir) {
      const paths = readdirSync(dir).flatMap((folder) => readdirSync(join(dir, folder)).map((name) => [folder, name]));
      if (paths.length !== count) throw new Error(`${paths.length} files are listed, of ${count} written`);
      for (const [folder, name] of paths) verify(readFileSync(join(dir, folder, name)), content(name), name);
    },
  };
}
