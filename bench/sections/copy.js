import { createCipheriv } from 'node:crypto';
import { appendFileSync, statSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { scaled, timed } from '../measure.js';
import { figure, hasPrograms, print, printTable, whole } from '../report.js';
import { withScratch } from '../scratch.js';
import { startShell } from '../shell.js';

const INSERTION = { megabytes: 600, inserted: 'a few bytes at the front' };
const MEGABYTE = 1e6;
const MOST_PAIRS = 100;
const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const YORE = [process.execPath, resolve(import.meta.dirname, '../../dist/cli/main.js')].map(quoted).join(' ');

/** Stands in for ssh, and keeps what passes each way, so that every program's bytes are counted alike. */
const TAP = 'shift; sh -c "$*" < <(tee up) | tee down\n';

const ORDINARY = 'yore copy';
const yore = (flags) => `${YORE} copy --remote-program ${quoted(YORE)} ${flags}`;
const PROGRAMS = {
  [ORDINARY]: yore(''),
  'yore copy --in-place': yore('--in-place'),
  'yore copy --in-place --cycles delete': yore('--in-place --cycles delete'),
  'rsync --no-whole-file': 'rsync -pt --blocking-io --no-whole-file',
  'rsync --no-whole-file --inplace': 'rsync -pt --blocking-io --no-whole-file --inplace',
};

/** Bytes and time to bring one version of a file up to the next, beside rsync. */
export async function copy({ histories, scale }) {
  if (!hasPrograms('copy', ['rsync'])) return;
  print('Bytes are all that cross the remote shell, both ways. Times include starting both sides, and a sync.');
  for await (const { name, versions } of histories()) {
    const pairs = successivePairs(versions).slice(0, MOST_PAIRS);
    const writers = pairs.map(([before, after]) => (old, fresh) => {
      writeFileSync(old, before);
      writeFileSync(fresh, after);
    });
    if (pairs.length > 0) await compare(`${name}, ${pairs.length} pairs of successive versions`, writers);
  }
  const megabytes = scaled(INSERTION.megabytes, scale);
  await compare(`${megabytes} MB with ${INSERTION.inserted.length} bytes inserted at the front`, [
    (old, fresh) => writeInsertion(old, fresh, megabytes),
  ]);
}

function successivePairs(versions) {
  const latest = new Map();
  return versions.flatMap(({ path, bytes }) => {
    const before = latest.get(path);
    latest.set(path, bytes);
    return before ? [[before, bytes]] : [];
  });
}

function writeInsertion(old, fresh, megabytes) {
  const noise = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16));
  writeFileSync(old, '');
  writeFileSync(fresh, INSERTION.inserted);
  for (let i = 0; i < megabytes; i++) {
    const piece = noise.update(Buffer.alloc(MEGABYTE));
    for (const file of [old, fresh]) appendFileSync(file, piece);
  }
}

/** Each of `writers` makes an old file and a new one. */
function compare(title, writers) {
  return withScratch(async (scratch) => {
    const sizeOf = (name) => statSync(join(scratch, name)).size;
    const totals = new Map(Object.keys(PROGRAMS).map((label) => [label, { bytes: 0, time: 0 }]));
    const shell = startShell(scratch);
    let fileBytes = 0;
    writeFileSync(join(scratch, 'tap'), TAP);
    try {
      for (const write of writers) {
        write(join(scratch, 'old'), join(scratch, 'new'));
        fileBytes += sizeOf('new');
        for (const [label, total] of totals) {
          await shell.run('rm -f target up down && cp old target && touch -d @0 target && sync target');
          total.time += await timed(() => shell.run(`${PROGRAMS[label]} -e 'bash tap' new here:target && sync target`));
          await shell.run('cmp new target');
          total.bytes += sizeOf('up') + sizeOf('down');
        }
      }
    } finally {
      await shell.close();
    }
    const share = (bytes) => ((100 * bytes) / fileBytes).toFixed(3);
    print(`${title}: ${whole(fileBytes)} bytes.`);
    printTable(
      ['Program', 'Bytes', '% of the size', `Over ${ORDINARY}, % of the size`, 'Seconds'],
      [...totals].map(([label, { bytes, time }]) => [
        label,
        whole(bytes),
        share(bytes),
        share(bytes - totals.get(ORDINARY).bytes),
        figure(time / 1000),
      ]),
    );
  });
}
