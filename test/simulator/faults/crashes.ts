/** Killed daemons and power cuts. */
import { action } from '../action.js';

export const crash = action({
  features: ['crashes'],
  weight: 3,
  needs: 'any',
  choose: ({ random }) => ({ power: random.chance(0.5) }),
  async run(device, { power }, random) {
    if (device.ending !== 'new' || device.daemon) await device.crash(power ? random : undefined);
  },
});

/** The crash comes in the middle of whatever the device is doing by then, a recovery included. */
export const crashLater = action({
  features: ['crashes'],
  weight: 5,
  needs: 'any',
  choose: ({ random }) => ({ power: random.chance(0.5), after: random.below(random.pick([6, 30, 150])) }),
  run(device, { power, after }, random) {
    device.plannedCrash = { after, power: power ? random : undefined };
  },
});
