import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { editedText } from '../history/synthetic.js';
import { evict, median, scaled, timed, verify } from '../measure.js';
import { storeIn, withMount } from '../mount.js';
import { figure, print, printTable } from '../report.js';
import { withScratch } from '../scratch.js';

const FILE_BYTES = 100_000;
const VERSIONS = 320;
const CLUSTER_LENGTH = 40;
const ROUNDS = 5;

/** Old versions against the current one, with nothing cached. */
export function cold({ scale }) {
  const count = scaled(VERSIONS, scale, 2);
  // A cluster's first version has its deepest chain, and older clusters hang on newer ones.
  const firsts = [0, CLUSTER_LENGTH, count / 2, count - CLUSTER_LENGTH].map((n) => n - (n % CLUSTER_LENGTH) + 1);
  const sample = [...new Set([...firsts, CLUSTER_LENGTH, count - 1])].filter((n) => n >= 1 && n < count);
  return withScratch(async (scratch) => {
    const edits = editedText(1, FILE_BYTES);
    const texts = Array.from({ length: count }, () => edits.next().value);
    const names = await withMount(scratch, (mount) => fill(mount, texts));
    const reads = [
      { label: 'Current', path: 'file', bytes: texts.at(-1), times: [] },
      ...sample
        .sort((a, b) => a - b)
        .map((n) => ({ label: n, path: `.versions/file/${names[n - 1]}`, bytes: texts[n - 1], times: [] })),
    ];
    const rounds = scaled(ROUNDS, scale);
    for (let round = 0; round < rounds; round++)
      for (const read of reads) read.times.push(await readCold(scratch, read));
    const ratios = reads.map(({ times }) => median(times) / median(reads[0].times));
    print(
      `A 100 KB file of ${count} versions, compacted. Each read has a fresh mount and a store out of the page cache.`,
    );
    printTable(
      ['Version', `Median of ${rounds}, ms`, 'Ratio'],
      reads.map(({ label, times }, i) => [label, figure(median(times)), figure(ratios[i])]),
    );
    print(`Worst ratio: ${figure(Math.max(...ratios.slice(1)))}.`);
  });
}

function fill({ dir, compact }, texts) {
  // Too small to be packed, so reading it cannot bring in a pack of the other file.
  writeFileSync(join(dir, 'unrelated'), 'x');
  for (const text of texts) writeFileSync(join(dir, 'file'), text);
  compact();
  return readdirSync(join(dir, '.versions/file'))
    .filter((name) => /^\d+_/.test(name))
    .sort();
}

function readCold(scratch, { path, bytes }) {
  evict(storeIn(scratch));
  return withMount(scratch, async ({ dir }) => {
    readFileSync(join(dir, 'unrelated'));
    let actual;
    const time = await timed(() => (actual = readFileSync(join(dir, path))));
    verify(actual, bytes, path);
    return time;
  });
}
