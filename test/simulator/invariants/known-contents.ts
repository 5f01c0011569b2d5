/** Nothing appears that was never saved. */
import { unlessDamaged } from '../../../src/store/damage.js';
import { walkHistory } from '../../../src/volume/history/history-walk.js';
import type { Volume } from '../../../src/volume/volume.js';
import type { Device } from '../device.js';
import { LOST_AND_FOUND } from '../files.js';
import { EMPTY, isWithin, type State, stateOf } from '../tree.js';
import { Violation } from '../violation.js';
import { internalsOf } from '../../support/internals.js';

export function checkKnown({ world }: Device, path: string, state: State): void {
  if (!world.known.has(path, state))
    throw new Violation('nothing is invented', `${path} is ${state}, which it never was`);
}

/** Every version that can be read, under any name. */
export function* allVersions(volume: Volume): Generator<{ path: string; state: State }> {
  const { archives, nameLogs } = internalsOf(volume);
  for (const { kind, node, path } of walkHistory(nameLogs, () => undefined)) {
    for (const [, { content }] of (kind === 'archive' && unlessDamaged(() => [...archives.versions(node)])) || []) {
      const bytes = unlessDamaged(() => archives.contents.bytes(content));
      if (bytes) yield { path, state: stateOf(bytes) };
    }
  }
}

export function checkVersionsAreKnown(device: Device): void {
  for (const { path, state } of device.look(() => [...allVersions(device.volume)]))
    if (state !== EMPTY && !isWithin(path, LOST_AND_FOUND)) checkKnown(device, path, state);
}
