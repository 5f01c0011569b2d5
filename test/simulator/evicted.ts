/**
 * Evicted contents in a simulation. The invariants read without waiting, so they read the bytes that were last fetched
 * for them, through the product's own code. The product itself never sees those.
 */
import type { Contents } from '../../src/archive/contents.js';
import { materialize } from '../../src/archive/materialize.js';
import { evictedId } from '../../src/archive/views/evicted.js';
import { codeOf, YoreError } from '../../src/errors.js';
import { Fetcher } from '../../src/remote/lazy/fetcher.js';
import type { Volume } from '../../src/volume/volume.js';
import type { Device } from './device.js';

export class EvictedCopies {
  /** By blob id. A content that the remote could not give is absent. */
  private readonly copies = new Map<string, Buffer>();
  /** Set while an invariant reads. */
  isServing = false;

  constructor(
    private readonly volume: Volume,
    { world }: Device,
  ) {
    const { evicted } = volume.contents;
    // `readFromRemotes` would wait for an `import()`, which is not simulated.
    evicted.loadSource = async () => new Fetcher(volume, { connect: world.network.connectReliably });
    const read = evicted.read.bind(evicted);
    evicted.read = (view, length, offset, out) => {
      if (!this.isServing) return read(view, length, offset, out);
      const copy = this.copies.get(evictedId({ length, view })!.toString('hex'));
      if (!copy) throw new YoreError('DAMAGED', 'the remote has lost an evicted content');
      copy.copy(out, 0, offset);
    };
  }

  /** Fetches every evicted content afresh, so that one which a collection has freed is noticed. */
  async refresh(): Promise<void> {
    const { contents, evictions } = this.volume;
    this.copies.clear();
    if (evictions.bytes === 0) return;
    await contents.evicted.disconnect();
    contents.evicted.dropCaches();
    for await (const content of evictions.all(this.volume.slicer())) {
      const id = contents.evictedId(content)!.toString('hex');
      const bytes = await bytesOf(contents, content);
      if (bytes) this.copies.set(id, bytes);
    }
  }

  /** A repair can take a file back to an evicted version, and the steps that change files do not wait. */
  async fetchLiveFiles(): Promise<void> {
    const { contents, evictions, trees } = this.volume;
    for (const content of evictions.bytes > 0 ? await trees.liveContents(this.volume.slicer()) : [])
      await materialize(contents, content, this.volume.slicer());
  }
}

async function bytesOf(contents: Contents, content: number): Promise<Buffer | undefined> {
  const whole = Buffer.alloc(contents.length(content));
  try {
    for await (const { start, bytes } of contents.evicted.pieces(content)) bytes?.copy(whole, start);
    return whole;
  } catch (error) {
    if (codeOf(error) === 'DAMAGED') return undefined;
    throw error;
  }
}
