/** Turns a seed into features and a list of steps. */
import type { Choices } from './action.js';
import { ACTIONS, type Feature, FEATURES } from './catalog.js';
import { Random } from './random.js';

const PATHS = ['a', 'b', 'c', 'd/a', 'd/b', 'e/a', 'e/b', 'd/s/a'];
/** In a record, in a cell of the database, and in a shared file. */
const SIZES = [12, 90, 700, 2000, 5000, 40_000];
/** In a file of its own, and large enough to be cut into chunks. */
const LARGE_SIZES = [600_000, 600_000, 900_000, 900_000, 4_300_000];

export interface Step {
  /** Its place in the seed's whole plan, which it keeps when others are left out. */
  readonly number: number;
  readonly device: string;
  readonly action: string;
  readonly parameters: object;
}

export interface Plan {
  readonly seed: number;
  readonly features: readonly Feature[];
  readonly steps: readonly Step[];
}

export function planOf(seed: number): Plan {
  const random = new Random(`plan ${seed}`);
  const features = (Object.keys(FEATURES) as Feature[]).filter((feature) => random.chance(FEATURES[feature]));
  const has = (feature: Feature) => features.includes(feature);
  const paths = Array.from({ length: random.between(2, 7) }, () => random.pick(PATHS));
  const choices: Choices = {
    random,
    path: () => random.pick(paths),
    size: () => random.pick(has('large files') && random.chance(0.25) ? LARGE_SIZES : SIZES),
  };
  const actions = Object.entries(ACTIONS)
    .filter(([, action]) => action.features.every(has))
    .map(([name, { weight }]) => ({ name, weight: weight * random.pick([0.3, 1, 1, 2]) }));
  const devices = has('remote') && has('second device') ? ['A', 'A', 'B'] : ['A'];
  // A plain copy is a folder that has files at its first mount.
  const opening = Array<string>(has('plain copy') ? random.between(1, 3) : 0).fill('editBeneath');
  if (has('retention')) opening.push('setRule');
  const steps = Array.from({ length: random.between(30, has('large files') ? 60 : 110) }, (_, number) => {
    const [device, action] = opening[number]
      ? ['A', opening[number]]
      : [random.pick(devices), random.weighted(actions).name];
    return { number, device, action, parameters: ACTIONS[action]!.choose(choices) };
  });
  return { seed, features, steps };
}

export function describeStep({ number, device, action, parameters }: Step): string {
  const words = Object.entries(parameters).map(([name, value]) => (value === undefined ? '' : ` ${name}=${value}`));
  return `${number}. ${device} ${action}${words.join('')}`;
}
