/** The benchmark: `npm run bench -- --help`. It prints Markdown, and works in $TMPDIR. */
import { accessSync } from 'node:fs';
import { constants } from 'node:os';
import { dirname, resolve } from 'node:path';
import { Argument, InvalidArgumentError, Option, program } from 'commander';
import { loadHistory } from './history/load.js';
import { timed } from './measure.js';
import { METHODS } from './methods/index.js';
import { figure, print, printHardware } from './report.js';
import { clone } from './sections/clone.js';
import { cold } from './sections/cold.js';
import { copy } from './sections/copy.js';
import { delta } from './sections/delta.js';
import { edit } from './sections/edit.js';
import { insertion } from './sections/insertion.js';
import { operations } from './sections/operations.js';
import { push } from './sections/push.js';
import { scale } from './sections/scale.js';
import { search } from './sections/search.js';
import { segments } from './sections/segments.js';
import { tables } from './sections/tables.js';
import { undo } from './sections/undo.js';

const SECTIONS = { tables, insertion, cold, edit, delta, scale, search, segments, copy, push, clone, undo, operations };

/** npm runs scripts in the project's folder, but paths are meant from where it was called. */
const fromCaller = (path) => resolve(process.env.INIT_CWD ?? '.', path);

function positive(text) {
  if (!(Number(text) > 0 && Number.isFinite(Number(text))))
    throw new InvalidArgumentError('It must be a number above 0.');
  return Number(text);
}

async function run(names, { history, path: pathspecs, limit, ...options }) {
  const sources = history?.map(fromCaller) ?? [resolve(import.meta.dirname, '..')];
  // A mistyped path should not take minutes to show.
  for (const path of options.svg ? [...sources, dirname(options.svg)] : sources) accessSync(path);
  async function* histories() {
    for (const source of sources) yield await loadHistory(source, { pathspecs, limit });
  }
  printHardware();
  for (const name of names.length > 0 ? names : Object.keys(SECTIONS)) {
    print(`## ${name}`);
    const time = await timed(() => SECTIONS[name]({ ...options, histories }));
    console.error(`bench: ${name} took ${figure(time / 1000)} s`);
  }
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(128 + constants.signals[signal]));

await program
  .name('npm run bench --')
  .usage('[section...] [options]')
  .addArgument(new Argument('[section...]', 'what to measure; all if none is named').choices(Object.keys(SECTIONS)))
  .option('--history <source...>', "git repositories or .xz histories (default: this project's)")
  .option('--path <pathspec...>', 'take only these files of a git repository')
  .option('--limit <n>', 'take only the first n versions of each history', positive)
  .addOption(
    new Option('--methods <name...>', 'what to compare')
      .choices(Object.keys(METHODS))
      .default(Object.keys(METHODS), 'all'),
  )
  .option('--scale <n>', 'multiply the sizes of synthetic loads, as by 0.01 for a trial', positive, 1)
  .option('--files <n>', 'clone: how many files the remote holds', positive, 200_000)
  .option('--renamed-files <n>', 'clone: how many files the renamed folder has', positive, 20_000)
  .option('--median-bytes <n>', 'clone, undo: the median size of a file', positive, 2000)
  .option('--no-peers', 'leave out restic and borg, which take minutes')
  .option('--svg <file>', 'draw insertion time against insertion number', fromCaller)
  .action(run)
  .parseAsync()
  .catch((error) => {
    console.error(`bench: ${error.message.trim()}`);
    process.exit(1);
  });
