/** Purged bytes are in no file of the store. */
import fs from 'node:fs';
import { relative } from 'node:path';
import type { PurgeReport } from '../../../src/volume/retention/purge.js';
import type { Device } from '../device.js';
import { type State, stateOf } from '../tree.js';
import { Violation } from '../violation.js';

const SAMPLE_BYTES = 24;

/** `erased` are the contents that were saved under the purged name. A report that names other holders excuses them. */
export function checkErased(device: Device, erased: readonly State[], { kept, setAside }: PurgeReport): void {
  if (kept.length > 0 || setAside.length > 0) return;
  const secrets = device.secrets.filter((bytes) => erased.includes(stateOf(bytes)));
  const samples = secrets.flatMap((bytes) =>
    [0, bytes.length >> 1, bytes.length - SAMPLE_BYTES].map((at) => bytes.subarray(at, at + SAMPLE_BYTES)),
  );
  for (const path of device.disk.files()) {
    const bytes = fs.readFileSync(path);
    if (samples.some((sample) => bytes.includes(sample)))
      throw new Violation('purged bytes are erased', `${relative(device.store, path)} still holds some`);
  }
}
