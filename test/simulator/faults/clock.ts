/** A wall clock that is wrong for a while, mounted or not. */
import { action } from '../action.js';
import type { Device } from '../device.js';

const HOURS_OFF = [365 * 24, 365 * 24, -365 * 24, 90 * 24, 2, -2];

export function setClock(device: Device, hoursOff: number): void {
  const { clock, wrongTimes } = device;
  if (clock.offsetMs !== 0) wrongTimes.at(-1)!.to = device.wallTime;
  clock.offsetMs = hoursOff * 3_600_000;
  if (hoursOff === 0) return;
  wrongTimes.push({ from: device.wallTime, to: Infinity });
  for (const open of device.openFiles.values()) open.hasSeenWrongClock = true;
}

export const breakClock = action({
  features: ['clock jumps'],
  weight: 2,
  needs: 'any',
  choose: ({ random }) => ({ hoursOff: random.pick(HOURS_OFF) }),
  run: (device, { hoursOff }) => setClock(device, hoursOff),
});

export const correctClock = action({
  features: ['clock jumps'],
  weight: 5,
  needs: 'any',
  choose: () => ({}),
  run: (device) => setClock(device, 0),
});
