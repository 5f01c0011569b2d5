/** `npm run simulate`. Seeds run in child processes, a batch to each, so that memory stays bounded and an abort is reported. */
import { fork } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { Command, InvalidArgumentError } from 'commander';
import type { Batch, Progress } from './seeds.js';

const SEEDS_A_BATCH = 100;
/** A seed that takes this long, with its shrinking, is taken to loop for ever. */
const PATIENCE_MS = 15 * 60_000;

interface Options {
  minutes?: number;
  seed?: number;
  seeds?: number;
  steps?: number[];
  without?: string[];
  trace?: boolean;
  shrink: boolean;
  keepGoing?: boolean;
}

function amount(text: string): number {
  if (!/^\d+(\.\d+)?$/.test(text)) throw new InvalidArgumentError('Give a number that is not negative.');
  return Number(text);
}

function whole(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

const command = new Command('npm run simulate --')
  .description('Runs the simulator: on fresh seeds for a minute, unless told otherwise.')
  .option('--minutes <n>', 'go on for this long', amount)
  .option('--seed <n>', 'begin with this seed; alone, run just that one', whole)
  .option('--seeds <n>', 'run this many seeds', whole)
  .option('--steps <list>', 'with --seed: take only these steps, as in 3,17,20', (list) =>
    list.split(',').filter(Boolean).map(whole),
  )
  .option('--without <features>', 'pass over the seeds that have any of these, as in "purge,large files"', (list) =>
    list.split(','),
  )
  .option('--trace', 'print every step, and what the product logs')
  .option('--no-shrink', 'only name a failure')
  .option('--keep-going', 'do not stop at the first failure')
  .parse();
const options = command.opts<Options>();
if (options.steps && options.seed === undefined) command.error('error: --steps needs --seed');

const minutes = options.minutes ?? ((options.seed ?? options.seeds) === undefined ? 1 : undefined);
const until = minutes === undefined ? undefined : Date.now() + minutes * 60_000;
const first = options.seed ?? randomInt(1e9);
const end = first + (options.seeds ?? (until === undefined ? 1 : Infinity));
const failed: number[] = [];
let next = first;

async function runBatch(): Promise<void> {
  const { steps, without, trace, shrink, keepGoing } = options;
  const count = Math.min(SEEDS_A_BATCH, end - next);
  const batch: Batch = { first: next, count, until, steps, without, trace, shrink: shrink && !steps, keepGoing };
  const child = fork(new URL('seeds.js', import.meta.url), [JSON.stringify(batch)]);
  const watchdog = setTimeout(() => child.kill('SIGKILL'), PATIENCE_MS);
  child.on('message', ({ seed, event }: Progress) => {
    watchdog.refresh();
    if (event === 'failed') failed.push(seed);
    next = seed + 1;
  });
  const [code, signal] = await once(child, 'close');
  clearTimeout(watchdog);
  if (code === 0) return;
  next = Math.max(next, batch.first + 1);
  failed.push(next - 1);
  console.log(`Seed ${next - 1} ended its process (${signal ?? `exit code ${code}`}).`);
}

while (next < end && Date.now() < (until ?? Infinity) && (options.keepGoing || failed.length === 0)) {
  await runBatch();
  console.log(
    `${next - first} seeds from ${first} on: ${failed.length > 0 ? `failed: ${failed.join(' ')}` : 'no failure'}`,
  );
}
process.exitCode = failed.length > 0 ? 1 : 0;
