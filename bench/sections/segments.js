import { closeSync, fdatasyncSync, openSync, readFileSync, readSync, writeFileSync, writeSync } from 'node:fs';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { Level } from 'level';
import { noise } from '../history/synthetic.js';
import { KIB, MIB, scaled, timed, verify } from '../measure.js';
import { figure, print, printTable, whole } from '../report.js';
import { withScratch } from '../scratch.js';

const SIZES = [256, 512, KIB, 2 * KIB, 4 * KIB, 8 * KIB, 16 * KIB, 64 * KIB, 256 * KIB, MIB];
const MOST_BYTES = 16 * MIB;
const MOST_SEGMENTS = 4000;
const BATCH_BYTES = MIB;

const PLACES = { LevelDB: inLevelDb, 'Shared file': inSharedFile, 'Own file': inOwnFiles };

/** Where a segment of each size is cheapest to keep. */
export async function segments({ scale }) {
  const rows = [];
  for (const size of SIZES) {
    const count = scaled(Math.min(MOST_SEGMENTS, MOST_BYTES / size), scale);
    const values = Array.from({ length: count }, (_, i) => noise(i, size));
    const results = [];
    for (const place of Object.values(PLACES))
      results.push(await withScratch((folder) => measure(place, folder, values)));
    rows.push([
      whole(size),
      ...['commit', 'read'].flatMap((key) => results.map((result) => figure((1000 * result[key]) / count))),
    ]);
  }
  print(
    'Microseconds for a segment, made durable in bulk and read from the page cache. As in the store, a LevelDB value ' +
      'is first appended to a journal. The key that would point to a file is not counted.',
  );
  printTable(
    ['Bytes', ...['commit', 'read'].flatMap((key) => Object.keys(PLACES).map((name) => `${name}, ${key}`))],
    rows,
  );
}

async function measure(place, folder, values) {
  const { commit, reopen, read, close } = await place(folder, values);
  try {
    const commitMs = await timed(commit);
    await reopen?.();
    let found;
    const readMs = await timed(() => (found = values.map((_, i) => read(i))));
    found.forEach((bytes, i) => verify(bytes, values[i], 'a segment'));
    return { commit: commitMs, read: readMs };
  } finally {
    await close?.();
  }
}

async function inLevelDb(folder, values) {
  const db = new Level(join(folder, 'db'), { valueEncoding: 'buffer' });
  const journal = openSync(join(folder, 'journal'), 'w');
  const key = (i) => `${i}`.padStart(8, '0');
  const batchLength = Math.ceil(BATCH_BYTES / values[0].length);
  await db.open();
  return {
    async commit() {
      for (let start = 0; start < values.length; start += batchLength) {
        const batch = db.batch();
        for (const [i, value] of values.slice(start, start + batchLength).entries()) {
          writeSync(journal, value);
          batch.put(key(start + i), value);
        }
        await batch.write({ sync: true });
      }
    },
    // Reads should come from tables, not from LevelDB's write buffer.
    reopen: () => db.close().then(() => db.open()),
    read: (i) => db.getSync(key(i)),
    close: () => db.close().finally(() => closeSync(journal)),
  };
}

function inSharedFile(folder, values) {
  const [fd, size] = [openSync(join(folder, 'shared'), 'w+'), values[0].length];
  return {
    commit() {
      for (const value of values) writeSync(fd, value);
      fdatasyncSync(fd);
    },
    read(i) {
      const bytes = Buffer.allocUnsafe(size);
      return bytes.subarray(0, readSync(fd, bytes, 0, size, i * size));
    },
    close: () => closeSync(fd),
  };
}

function inOwnFiles(folder, values) {
  return {
    commit() {
      values.forEach((value, i) => writeFileSync(join(folder, `${i}`), value));
      execFileSync('sync', ['--file-system', folder]);
    },
    read: (i) => readFileSync(join(folder, `${i}`)),
  };
}
