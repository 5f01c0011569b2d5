import { type Contents, EMPTY } from '../../archive/contents.js';
import { deltaOf } from '../../archive/views/delta.js';
import { packable, packOf } from '../../archive/views/packs.js';
import { unlessDamaged } from '../../store/damage.js';
import { bottomOf } from '../../store/minor.js';

/** About what a version's records take. */
const RECORD_BYTES = 80;

/** Estimates how much of the store each version takes. Shared bytes count for the first version that is asked about. */
export class Costs {
  private readonly counted = new Set([EMPTY]);

  constructor(private readonly contents: Contents) {}

  ofVersion(content: number): number {
    let bytes = RECORD_BYTES;
    for (const pending = [content]; pending.length > 0;) {
      const node = pending.pop()!;
      if (this.counted.has(node)) continue;
      this.counted.add(node);
      unlessDamaged(() => {
        const { data } = this.contents.get(node);
        const pack = packOf(data);
        const packed = pack && this.contents.get(pack).data;
        bytes += packed ? (packable(data).length * bottomOf(packed).length) / packed.length : bottomOf(data).length;
        // A source that is itself a version is counted as that version.
        for (const source of deltaOf(data)?.sources ?? [])
          if (this.contents.get(source).tally.pins === 0) pending.push(source);
      });
    }
    return Math.round(bytes);
  }
}
