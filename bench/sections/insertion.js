import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { lineChart } from '../chart.js';
import { editedText } from '../history/synthetic.js';
import { median, scaled, timed } from '../measure.js';
import { METHODS, usable, withArchive } from '../methods/index.js';
import { withMount } from '../mount.js';
import { figure, print, printTable, whole } from '../report.js';
import { withScratch } from '../scratch.js';

const CURVE = { saves: 600, bytes: 50_000, linesEdited: 20, points: 20 };
const LONG = { saves: 10_000, bytes: 10_000 };
const WARM_UP_SAVES = 3000;
const EARLY_SAVE = 10;
const NEIGHBOURS = 8;

/** The paper's figure 9, and whether a save costs more once a file has very many. */
export async function insertion(options) {
  await curves(options);
  await longHistory(options);
}

async function timeSaves(count, texts, save) {
  const times = [];
  for (let number = 1; number <= count; number++) {
    const bytes = texts.next().value;
    times.push(await timed(() => save({ path: 'file', number, bytes })));
  }
  return times;
}

const saverIn = (dir, name) => (version) => writeFileSync(join(dir, name), version.bytes);

function withWarmMount(method, scale, work) {
  const warmed = async ({ dir }) => {
    await timeSaves(scaled(WARM_UP_SAVES, scale), editedText(1, LONG.bytes), saverIn(dir, 'warm-up'));
    return work(dir);
  };
  return withScratch((scratch) => withMount(scratch, warmed, ['--method', method]));
}

async function curves({ methods, scale, svg }) {
  const width = scaled(CURVE.saves / CURVE.points, scale);
  const count = width * CURVE.points;
  const series = [];
  // The source buffer changes nothing that a save waits for.
  for (const name of usable(methods.filter((method) => method !== 'buffer'))) {
    const run = (save) => timeSaves(count, editedText(2, CURVE.bytes, CURVE.linesEdited), save);
    const times = await (name === 'reverse' || name === 'forward'
      ? withWarmMount(name, scale, (dir) => run(saverIn(dir, 'file')))
      : withArchive(name, (archive) => run(archive.insert)));
    const point = (_, i) => [(i + 0.5) * width, median(times.slice(i * width, (i + 1) * width))];
    series.push({ label: METHODS[name].label, points: Array.from({ length: CURVE.points }, point) });
  }
  if (series.length === 0) return;
  print(`${count} saves of a ${CURVE.bytes / 1000} KB text. yore is mounted, and makes its deltas in the background.`);
  printTable(
    ['Method', `Median of the first ${width}, ms`, `Of the last ${width}, ms`],
    series.map(({ label, points }) => [label, figure(points[0][1]), figure(points.at(-1)[1])]),
  );
  const titles = {
    xTitle: 'Insertion number',
    yTitle: `Milliseconds to insert a version of a ${CURVE.bytes / 1000} KB file`,
  };
  if (svg) writeFileSync(svg, lineChart({ series, xMost: count, ...titles }));
}

async function longHistory({ scale }) {
  const late = scaled(LONG.saves, scale, 3 * EARLY_SAVE);
  const around = (times, number) => median(times.slice(number - 1 - NEIGHBOURS, number + NEIGHBOURS));
  const row = await withWarmMount('reverse', scale, async (dir) => {
    const run = (count, name) => timeSaves(count, editedText(3, LONG.bytes), saverIn(dir, name));
    const times = await run(late + NEIGHBOURS, 'file');
    // A young file saved just afterwards tells the length of the history from drift in the machine or the daemon.
    const young = await run(EARLY_SAVE + NEIGHBOURS, 'young');
    const [first, last, control] = [around(times, EARLY_SAVE), around(times, late), around(young, EARLY_SAVE)];
    return [first, last, last / first, control, last / control].map(figure);
  });
  print(`Each time is the median of ${2 * NEIGHBOURS + 1} neighbouring saves on a mount warmed with another file.`);
  printTable(
    [
      'File',
      `Save ${EARLY_SAVE}, ms`,
      `Save ${whole(late)}, ms`,
      'Ratio',
      `Save ${EARLY_SAVE} of a later file, ms`,
      'Ratio',
    ],
    [[`${LONG.bytes / 1000} KB`, ...row]],
  );
}
