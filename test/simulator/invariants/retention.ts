/** The model's own retention. It keeps only what the rules surely keep, by the true time. */
import type { Device } from '../device.js';
import type { Save } from '../model.js';

const UNIT_MS = { m: 60_000, h: 3_600_000, d: 86_400_000 };

function spanOf(text: string): number {
  return parseInt(text) * UNIT_MS[text.at(-1) as keyof typeof UNIT_MS];
}

/** Each false jump of the clock may age a version by a tenth of the span, or by a minute if that is more. */
function isFresh({ world, wrongTimes }: Device, until: number, span: number): boolean {
  const slack = 2 * wrongTimes.length * Math.max(UNIT_MS.m, span / 10);
  // The retention that is about to run takes some time too.
  return world.scheduler.trueTime + UNIT_MS.m - until < span - slack;
}

function keeps(device: Device, settings: Record<string, string | undefined>, save: Save): boolean {
  const { 'keep-last': last, 'keep-within': within, 'keep-daily': daily, 'max-size': cap } = settings;
  if (save.tag || save.until === undefined) return true;
  if (cap) return false;
  if (!last && !within && !daily) return true;
  return save.successors < Number(last ?? 0) || (within !== undefined && isFresh(device, save.until, spanOf(within)));
}

/** Call it whenever retention may have run. */
export function applyRetention(device: Device, how: 'by itself' | 'on demand' = 'by itself'): void {
  const { model, world } = device;
  if (how === 'by itself' && !world.features.includes('background')) return;
  model.giveUp((save) => !device.settings.every((settings) => keeps(device, settings, save)));
}
