/** Calls that fail: a failing disk, a full one, and a bad network. */
import { action } from '../action.js';

export const failDisk = action({
  features: ['failing disk'],
  weight: 3,
  needs: 'any',
  choose: ({ random }) => ({
    code: random.pick(['EIO', 'ENOSPC']),
    after: random.below(random.pick([6, 30, 150])),
    count: random.pick([1, 1, 3, 20]),
  }),
  run({ disk }, fault) {
    disk.fault = { ...fault };
  },
});

export const repairDisk = action({
  features: ['failing disk'],
  weight: 2,
  needs: 'any',
  choose: () => ({}),
  run({ disk }) {
    disk.fault = undefined;
  },
});

export const setLossRate = action({
  features: ['remote', 'bad network'],
  weight: 3,
  needs: 'any',
  choose: ({ random }) => ({ rate: random.pick([0, 0, 0.05, 0.3, 1]) }),
  run({ world }, { rate }) {
    world.network.lossRate = rate;
  },
});
