import { existsSync } from 'node:fs';
import { expect, it } from 'vitest';
import { needsPrograms } from '../support/programs.js';
import { mountVolume } from '../support/test-volume.js';

it.for(['reverse', 'forward'])(
  'extracts deltas that xdelta3 applies, both ways, from %s history',
  async (method, context) => {
    needsPrograms(context, 'xdelta3');
    const volume = await mountVolume({ flags: ['--method', method] });
    const sizes = await volume.sh(`
    for n in $(seq 50); do { seq $n 9000; echo "save $n"; } > f; cp f $SANDBOX/v$n; done
    yore compact . > /dev/null
    for pair in '3 47' '47 3' '50 50'; do
      set -- $pair
      yore extract f $1 $2 delta > /dev/null
      xdelta3 -d -c -s $SANDBOX/v$1 delta | cmp - $SANDBOX/v$2
      stat -c %s delta
    done`);
    for (const size of sizes.split('\n')) expect(Number(size)).toBeLessThan(600);

    await volume.unmount();
    await volume.sandbox.sh(`yore extract f 1 latest - --store store | yore delta apply v1 - made; cmp made v50`);
    const wrong = `sed s/4000/4001/ v3 > wrong; yore extract f 3 4 delta --store store; yore delta apply wrong delta out`;
    await expect(volume.sandbox.sh(wrong)).rejects.toThrow('wrong source');
    const refused = await volume.sandbox.attempt('extract', 'f', '1', '51', 'out', '--store', 'store');
    expect([refused.code, existsSync(volume.sandbox.path('out'))]).toEqual([1, false]);
    expect(refused.stderr).toContain('has no version 51');
  },
);
