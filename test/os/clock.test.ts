import { expect, it, onTestFinished, vi } from 'vitest';
import { wallMicros } from '../../src/os/clock.js';

it('keeps the fraction of a millisecond when the thread is preempted between its readings', () => {
  onTestFinished(() => void vi.restoreAllMocks());
  const [wall, monotonic] = [vi.spyOn(Date, 'now'), vi.spyOn(performance, 'now')];
  wall.mockReturnValue(5000);
  monotonic.mockReturnValue(100);
  expect(wallMicros()).toBe(5_000_000);
  wall.mockReturnValueOnce(5000).mockReturnValue(5010);
  monotonic.mockReturnValue(110.5);
  expect(wallMicros()).toBe(5_010_500);
});
