import { damageIn } from '../../archive/verifier.js';
import type { Blob } from '../format/records.js';
import type { PackReader } from '../format/packs.js';

const locationOf = (blob: Blob | undefined): string | undefined =>
  blob?.block && `${blob.block.pack} ${blob.block.offset}`;

/** Remembers the blocks that cannot be read, so that each is not fetched again for each of its thousands of blobs. */
export class DamagedBlocks {
  private readonly problems = new Map<string | undefined, string>();

  constructor(private readonly packs: PackReader) {}

  /** Runs `read`, which needs `blob`, unless the blob's block is known to be damaged. Returns what is wrong, if any. */
  async damageIn(blob: Blob | undefined, read: () => Promise<unknown>): Promise<string | undefined> {
    const known = this.problems.size > 0 ? this.problems.get(locationOf(blob)) : undefined;
    if (known) return known;
    const problem = await damageIn(read);
    const block = blob?.block;
    if (problem && block && (await damageIn(() => this.packs.block(block))) === problem)
      this.problems.set(locationOf(blob), problem);
    return problem;
  }
}
