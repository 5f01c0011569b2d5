/** The daemon's life, the passing of time, and the commands that change no file. */
import { action } from '../action.js';
import { checkHistory } from '../invariants/history.js';
import { checkSoundness } from '../invariants/soundness.js';
import { unmount } from '../mounting.js';

export const remount = action({
  features: [],
  weight: 3,
  needs: 'unmounted',
  choose: () => ({}),
  run: () => undefined,
});

/** Timers and the background run meanwhile. */
export const wait = action({
  features: [],
  weight: 6,
  needs: 'mounted',
  choose: ({ random }) => ({ seconds: random.pick([0.3, 3, 3, 20, 70, 400]) }),
  run: ({ world }, { seconds }) => world.scheduler.pass(seconds * 1000),
});

/** Every machine is off for a while. */
export const holiday = action({
  features: [],
  weight: 1,
  needs: 'unmounted',
  choose: ({ random }) => ({ hours: random.pick([2, 30, 240]) }),
  async run({ world }, { hours }) {
    for (const other of world.devices) if (other.daemon) await unmount(other);
    await world.scheduler.pass(hours * 3_600_000);
  },
});

export const compact = action({
  features: ['compaction'],
  weight: 4,
  needs: 'mounted',
  choose: () => ({}),
  run: (device) => device.run(() => device.volume.compact()),
});

/** Looking at history ends a burst, so it is a step of its own and does not follow every step. */
export const readHistory = action({
  features: [],
  weight: 4,
  needs: 'mounted',
  choose: () => ({}),
  run: (device) => device.disk.hasFailed || checkHistory(device),
});

export const check = action({
  features: [],
  weight: 1,
  needs: 'mounted',
  choose: () => ({}),
  run: (device) => device.disk.hasFailed || checkSoundness(device),
});
