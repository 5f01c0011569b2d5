import type { Plan } from './plan.js';
import { type Outcome, simulate } from './run.js';

/** Leaves out ever shorter runs of steps, for as long as the same invariant is still broken. */
export async function shrink(plan: Plan, outcome: Outcome): Promise<{ plan: Plan; outcome: Outcome }> {
  const { invariant, step } = outcome.failure!;
  let best = { plan: { ...plan, steps: plan.steps.filter(({ number }) => number <= step) }, outcome };
  for (let length = Math.ceil(best.plan.steps.length / 2); ; length = Math.ceil(length / 2)) {
    const before = best.plan.steps.length;
    for (let end = before; end > 0; end -= length) {
      const steps = best.plan.steps.filter((_, i) => i < end - length || i >= end);
      const tried = await simulate({ ...plan, steps });
      if (tried.failure?.invariant === invariant) best = { plan: { ...plan, steps }, outcome: tried };
    }
    if (length <= 1 && best.plan.steps.length === before) return best;
  }
}
