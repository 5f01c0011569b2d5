import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { ClosingFiles } from '../../src/fuse/native/closing.js';

const file = { ino: 2, writable: true };
const anyFile = (): boolean => true;

describe('a call that depends on a release', () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());

  it('does not wait when no file that matters was flushed', () => {
    const closing = new ClosingFiles();
    closing.flushed(file);
    expect(closing.wait(({ ino }) => ino === 3)).toBeUndefined();
  });

  it('goes on as soon as the release comes', async () => {
    const [closing, done] = [new ClosingFiles(), vi.fn()];
    closing.flushed(file);
    void closing.wait(anyFile)?.then(done);
    await vi.advanceTimersByTimeAsync(1);
    expect(done).not.toHaveBeenCalled();
    closing.finishFlush(file);
    await vi.advanceTimersByTimeAsync(0);
    expect(done).toHaveBeenCalled();
  });

  it('gives up on a file that stays open, and is less patient with it the next time', async () => {
    const [closing, done] = [new ClosingFiles(), vi.fn()];
    closing.flushed(file);
    void closing.wait(anyFile)?.then(done);
    await vi.advanceTimersByTimeAsync(300);
    expect(done).toHaveBeenCalledTimes(1);
    expect(closing.wait(anyFile)).toBeUndefined();

    closing.flushed(file);
    void closing.wait(anyFile)?.then(done);
    await vi.advanceTimersByTimeAsync(20);
    expect(done).toHaveBeenCalledTimes(2);
  });
});
