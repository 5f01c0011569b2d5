/** Runs the seeds that main.ts asks for, and reports the first that fails. */
import './host/install.js';
import { describeStep, type Plan, planOf } from './plan.js';
import { type Outcome, simulate } from './run.js';
import { shrink } from './shrink.js';

export interface Batch {
  readonly first: number;
  readonly count: number;
  /** No seed is begun after this time. */
  readonly until?: number;
  /** The numbers of the steps to take. By default, all. */
  readonly steps?: number[];
  readonly without?: string[];
  readonly trace?: boolean;
  readonly shrink: boolean;
  readonly keepGoing?: boolean;
}

export interface Progress {
  readonly seed: number;
  readonly event: 'begun' | 'passed' | 'failed';
}

function report({ seed, features, steps }: Plan, { failure }: Outcome): void {
  const numbers = steps.map(({ number }) => number).join(',');
  console.log(`With ${features.join(', ')}, these steps are enough:`);
  for (const step of steps) console.log(`  ${describeStep(step)}`);
  console.log(`${failure!.message}\nTo repeat it: npm run simulate -- --seed ${seed} --steps=${numbers} --trace\n`);
}

const batch = JSON.parse(process.argv[2]!) as Batch;
const tell = (progress: Progress) => new Promise((resolve) => process.send!(progress, resolve));

for (let seed = batch.first; seed < batch.first + batch.count && Date.now() < (batch.until ?? Infinity); seed++) {
  await tell({ seed, event: 'begun' });
  const whole = planOf(seed);
  if (whole.features.some((feature) => batch.without?.includes(feature))) continue;
  const plan = { ...whole, steps: whole.steps.filter(({ number }) => batch.steps?.includes(number) ?? true) };
  const outcome = await simulate(plan);
  if (batch.trace) console.log([`features: ${plan.features.join(', ')}`, ...outcome.trace].join('\n'));
  if (outcome.failure) console.log(`Seed ${seed} fails. ${outcome.failure.message}`);
  if (outcome.failure && batch.shrink)
    await shrink(plan, outcome).then((shrunk) => report(shrunk.plan, shrunk.outcome));
  await tell({ seed, event: outcome.failure ? 'failed' : 'passed' });
  if (outcome.failure && !batch.keepGoing) break;
}
process.disconnect();
