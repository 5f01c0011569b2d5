import { YoreError } from '../../errors.js';
import { ControlBuilder } from '../control.js';
import { STREAMED } from './app-header.js';
import { ChunkQueue, type Chunks } from './chunk-queue.js';
import { encodeHeader, encodeWindows, WINDOW_BYTES } from './encode.js';
import type { Source } from './format.js';
import { WindowMatcher } from './window-matcher.js';

export interface Creation {
  readonly source: Source;
  readonly target: Chunks;
  /** Leave the length out if it is not known in advance. */
  readonly targetLength?: number | undefined;
  /** Called with how many bytes of each file have been dealt with. */
  readonly progress?: (sourceDone: number, targetDone: number) => void;
}

/** Yields a VCDIFF delta with checksums between two files of any size, in bounded memory. */
export async function* createVcdiff({ source, target, targetLength, progress }: Creation): AsyncIterable<Uint8Array> {
  const input = new ChunkQueue(target);
  try {
    const matcher = new WindowMatcher(source);
    await matcher.scan((done) => progress?.(done, 0));
    yield encodeHeader({ source: source.length, target: targetLength ?? STREAMED });
    for (;;) {
      const window = await input.take(WINDOW_BYTES);
      if (window.length === 0) break;
      if (input.position > (targetLength ?? Infinity)) throw changed();
      const readTarget = (offset: number, length: number): Uint8Array => window.subarray(offset, offset + length);
      yield* encodeWindows({ control: matcher.match(window), readTarget, checksums: true });
      progress?.(source.length, input.position);
    }
    if (input.position < (targetLength ?? 0)) throw changed();
    if (targetLength === undefined || targetLength === 0) {
      yield* encodeWindows({
        control: new ControlBuilder().finish(),
        readTarget: () => new Uint8Array(),
        checksums: true,
      });
    }
  } finally {
    await input.close();
  }
}

function changed(): YoreError {
  return new YoreError('EIO', 'the new file changed size while it was being read; try again');
}
