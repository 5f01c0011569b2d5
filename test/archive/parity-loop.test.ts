import { join } from 'node:path';
import { expect, it, onTestFinished, vi } from 'vitest';
import { ParityLoop } from '../../src/archive/background/parity-loop.js';
import { NO_TALLY } from '../../src/store/minor.js';
import { hastyDisk } from '../support/disks.js';
import { flipBit } from '../support/faults.js';
import { noise, openStore } from '../support/stores.js';

// Every wait of the loop, an hour's included, takes a moment.
vi.mock('node:timers/promises', async (original) => {
  const timers = await original();
  return { ...timers, setTimeout: (_, value, options) => timers.setTimeout(20, value, options) };
});

it('the background scrub finds and repairs damage that nothing reads, time after time', async () => {
  const store = await openStore(undefined, { disk: hastyDisk });
  const bytes = noise(600_000);
  store.transact(() => store.setContent(store.newNode(), { data: store.segments.create(bytes), tally: NO_TALLY }));
  const stop = new AbortController();
  const running = new ParityLoop(store, stop.signal).run();
  onTestFinished(() => (stop.abort(), running));
  await expect.poll(() => store.isParityBehind).toBe(false);
  for (const position of [4096, 409_600]) {
    flipBit(join(store.folder, 'files/1'), position);
    await expect.poll(() => store.faults.list().at(-1)).toMatchObject({ file: 'files/1', position, repaired: true });
  }
});
