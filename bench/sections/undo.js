import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { call } from '../../dist/daemon/client.js';
import { Volume } from '../../dist/volume/volume.js';
import { FILES_IN_FOLDER, fill } from '../fill.js';
import { median, scaled, timed, verify } from '../measure.js';
import { storeIn, withMount } from '../mount.js';
import { figure, print, printTable, whole } from '../report.js';
import { withScratch } from '../scratch.js';
import { smallFiles } from '../small-files.js';

const VOLUME_FILES = [2000, 200_000];
const JOB_FILES = 10;
const ROUNDS = 9;
/** Its arguments are the job's files. */
const JOB = 'rm "$1" "$2"; mv "$3" "$3.old"; shift 3; for file; do echo changed >> "$file"; done';

const placeOf = (n) => [`folder-${Math.floor(n / FILES_IN_FOLDER)}`, `file-${n}.txt`];

/** The cost of undoing a small job, in a small volume and in a large one. */
export async function undo({ scale, medianBytes }) {
  const results = [];
  for (const files of VOLUME_FILES) results.push(await measure(scaled(files, scale, FILES_IN_FOLDER), medianBytes));
  print(
    `A job deletes 2 files, renames 1 and appends to 7, all over a mounted volume. Each figure is the median of ` +
      `${ROUNDS} undos, of other files each time. The request is the command without the start of Node.`,
  );
  printTable(
    ['Files in the volume', '`yore undo`, ms', 'Its request, ms'],
    results.map(({ count, command, request }) => [whole(count), figure(command), figure(request)]),
  );
  const [small, large] = results;
  const ratio = (key) => figure(large[key] / small[key]);
  print(
    `In the larger volume the command takes ${ratio('command')} times as long, and the request ${ratio('request')}.`,
  );
}

function measure(count, medianBytes) {
  const bytesOf = smallFiles(count, medianBytes);
  return withScratch(async (scratch) => {
    const store = storeIn(scratch);
    const volume = await Volume.open(store, { create: true });
    await fill(volume, count, placeOf, bytesOf).finally(() => volume.close());
    return withMount(scratch, async ({ dir, yore }) => {
      const [commands, requests] = [[], []];
      const pathOf = (n) => join(dir, ...placeOf(n));
      async function timeUndo(round, undoIt) {
        const numbers = Array.from(
          { length: JOB_FILES },
          (_, i) => (Math.floor((i * count) / JOB_FILES) + round) % count,
        );
        // A process group of its own makes it a job of its own.
        execFileSync('setsid', ['--wait', 'sh', '-ec', JOB, 'sh', ...numbers.map(pathOf)]);
        const time = await timed(undoIt);
        for (const n of numbers) verify(readFileSync(pathOf(n)), bytesOf(n), 'an undone file');
        if (readdirSync(dirname(pathOf(numbers[2]))).some((name) => name.endsWith('.old')))
          throw new Error('a rename was not undone');
        return time;
      }
      for (let round = 0; round < ROUNDS; round++) {
        commands.push(await timeUndo(2 * round, () => yore('undo', '--store', store)));
        requests.push(await timeUndo(2 * round + 1, () => call(store, 'undo', {})));
      }
      return { count, command: median(commands), request: median(requests) };
    });
  });
}
