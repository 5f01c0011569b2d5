/** Write-back brings the plain copy up to date, and never removes the only good copy of anything. */
import { unlessDamaged } from '../../../src/store/damage.js';
import type { Device } from '../device.js';
import { difference, type Tree } from '../tree.js';
import { Violation } from '../violation.js';
import { allVersions } from './known-contents.js';
import { applyRetention } from './retention.js';

export function checkPlainCopy({ folder, model }: Device, isUpToDate: boolean): void {
  const found = isUpToDate ? difference(folder.scan(), model.tree) : 'it was reported as incomplete';
  if (found) throw new Violation('write-back is complete', found);
}

/** Call it after a write-back, while the store is still open. */
export function checkRemovedPlainFiles(device: Device, before: Tree): void {
  const { folder, model, volume } = device;
  applyRetention(device);
  const left = new Set(Array.from(folder.scan().values(), ({ state }) => state));
  const removed = [...before].filter(
    ([, { bytes, state }]) => bytes?.length && !left.has(state) && !model.givenUp.has(state),
  );
  if (removed.length === 0) return;
  const readable = device.look(() => {
    volume.store.dropCaches();
    return new Set(unlessDamaged(() => Array.from(allVersions(volume), ({ state }) => state)));
  });
  for (const [path, { state }] of removed) {
    if (readable.has(state)) continue;
    throw new Violation(
      'the only good copy stays',
      `the plain ${path} (${state}) is gone, and the store cannot give it back`,
    );
  }
}
