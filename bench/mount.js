import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { timed } from './measure.js';
import { withCleanUp } from './scratch.js';

export const YORE = join(import.meta.dirname, '../dist/cli/main.js');

export const storeIn = (scratch) => join(scratch, 'store');

/** Mounts the store in `scratch`, making it if need be, for as long as `work` runs. */
export async function withMount(scratch, work, flags = []) {
  const dir = join(scratch, 'mnt');
  // Node would parse extra certificates at each start, which is no cost of ours.
  const env = { ...process.env, XDG_DATA_HOME: scratch, NODE_EXTRA_CA_CERTS: '' };
  const yore = (...args) => execFileSync(process.execPath, [YORE, ...args], { env, stdio: 'pipe' });
  // Signals are heard only between turns, and most work on a mount is synchronous.
  await nextTurn();
  let pid;
  const mountMs = await timed(() => {
    try {
      ({ pid } = JSON.parse(yore('mount', dir, '--store', storeIn(scratch), '--json', ...flags)));
    } catch (error) {
      // The daemon outlives a command that is interrupted.
      spawnSync(process.execPath, [YORE, 'unmount', dir], { env });
      throw error;
    }
  });
  const peakBytes = () => 1024 * Number(/^VmHWM:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))[1]);
  return withCleanUp(
    () => yore('unmount', dir),
    () => work({ dir, yore, mountMs, peakBytes, compact: () => yore('compact', dir) }),
  );
}
