import { rmSync } from 'node:fs';
import { join } from 'node:path';

/**
 * Takes a store's parity away, so that damage done afterwards is beyond what the store can repair by itself. Every
 * clean close and compaction writes parity again, so call this after the last of those.
 */
export function removeParity(store: string) {
  rmSync(join(store, 'parity'), { recursive: true, force: true });
}
