import './host/install.js';
import { expect, it } from 'vitest';
import { ACTIONS, FEATURES } from './catalog.js';
import { planOf } from './plan.js';
import { simulate } from './run.js';

/** In these, an undo meets a crash together with retention, purge or sync. */
const UNDO_SEEDS = [46, 98, 101];
const SEEDS = [...Array.from({ length: 45 }, (_, i) => i + 1), ...UNDO_SEEDS];

it.each(SEEDS)('breaks no invariant with seed %i', async (seed) => {
  const { failure } = await simulate(planOf(seed));
  expect(failure, `to shrink it: npm run simulate -- --seed ${seed}`).toBeUndefined();
});

it('takes every action in those seeds', () => {
  const taken = new Set(SEEDS.flatMap((seed) => planOf(seed).steps.map(({ action }) => action)));
  expect(Object.keys(ACTIONS).filter((name) => !taken.has(name))).toEqual([]);
});

it('repeats a seed exactly, down to every byte of the stores and the remote', async () => {
  const seedWith = (feature: string) => SEEDS.find((seed) => planOf(seed).features.some((own) => own === feature))!;
  const plans = [...new Set(Object.keys(FEATURES).map(seedWith))].map(planOf);
  const traces = [];
  for (const plan of [...plans, ...plans]) traces.push((await simulate(plan)).trace);
  expect(traces.slice(plans.length)).toEqual(traces.slice(0, plans.length));
  expect(new Set(traces.map((trace) => trace.at(-1))).size).toBe(plans.length);
});
