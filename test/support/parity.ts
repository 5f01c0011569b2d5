import { readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';

/**
 * Takes a store's parity away, so that damage done afterwards is beyond what the store can repair by itself. Every
 * clean close and compaction writes parity again, so call this after the last of those.
 */
export function removeParity(store: string) {
  rmSync(join(store, 'parity'), { recursive: true, force: true });
}

/** The disk space that a store's parity takes. */
export function parityBytes(store: string) {
  return readdirSync(join(store, 'parity'), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .reduce((sum, entry) => sum + statSync(join(entry.parentPath, entry.name)).blocks * 512, 0);
}
