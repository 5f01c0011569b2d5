/** The part of a repair that concerns history's clock. */
import { versionsKey } from '../../archive/well-known-nodes.js';
import { unlessDamaged } from '../../store/damage.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { nodesWith } from './census.js';
import type { RepairStep } from './lost-and-found.js';
import type { Parts } from '../parts.js';
import { inodeKey, timelineKey } from '../records/well-known-nodes.js';

/** Moves the clock past every recorded moment, to keep history in order. Name logs and archives must be readable. */
export async function repairClock(parts: Parts, steps: RepairStep[], slicer: TimeSlicer): Promise<void> {
  const { archives, nameLogs, inodes, tags, clock } = parts;
  let latest = tags.list().at(-1)?.time ?? 0;
  for (const node of await nodesWith(parts, timelineKey)) {
    for (const [name] of nameLogs.states({ node, until: Infinity })) {
      latest = Math.max(latest, nameLogs.changedAt(node, name, Infinity));
      await slicer.pause();
    }
  }
  for (const archive of await nodesWith(parts, versionsKey)) {
    latest = Math.max(latest, archives.latest(archive)?.[1].time ?? 0);
    await slicer.pause();
  }
  for (const ino of await nodesWith(parts, inodeKey)) {
    latest = Math.max(latest, unlessDamaged(() => inodes.find(ino))?.committedAt ?? 0);
    await slicer.pause();
  }
  const detail = "the record of the clock's jumps, so some versions may show another time than they did";
  if (clock.repair(latest)) steps.push({ action: 'rebuilt', path: '', detail });
}
