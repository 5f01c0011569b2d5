import { codeOf, messageOf } from '../../errors.js';
import type { Contents } from '../contents.js';
import { asBuffer, type WorkerClient } from '../worker/client.js';
import type { EncodedDelta, Pairing } from '../worker/jobs.js';

const FULL_BYTES = 2 * 1024 * 1024;
const FULL_COUNT = 128;

export interface Delta {
  readonly sources: readonly number[];
  readonly control: Buffer;
  readonly patch: Buffer;
}

/** Gathers digests and deltas to work out, and has the worker do them in one trip. */
export class Batch {
  /** Set by a method that can plan no more until the batch has run. */
  isClosed = false;
  private bytes = 0;
  private items = 0;
  private readonly indexes = new Map<number, number>();
  private readonly inputs: Buffer[] = [];
  private readonly pairings: Pairing[] = [];
  private digests: Uint8Array[] = [];
  private deltas: EncodedDelta[] = [];

  constructor(private readonly contents: Contents) {}

  get isFull(): boolean {
    return this.isClosed || this.items >= FULL_COUNT || (this.bytes >= FULL_BYTES && this.items > 2);
  }

  /** Counts an archive or a version, which takes time even if it adds no bytes to the batch. */
  count(): void {
    this.items++;
  }

  /** Reads a content into the batch. Returns false if it is damaged or not local, and must be left as it is. */
  include(node: number): boolean {
    if (this.indexes.has(node)) return true;
    try {
      const bytes = this.contents.bytes(node);
      this.indexes.set(node, this.inputs.push(bytes) - 1);
      this.bytes += bytes.length;
      return true;
    } catch (error) {
      if (codeOf(error) === 'NOT_LOCAL') return false;
      if (codeOf(error) !== 'DAMAGED') throw error;
      this.contents.store.log(`content ${node} is left as it is: ${messageOf(error)}`);
      return false;
    }
  }

  /** Asks for a delta. Once the batch has run, the function returned gives it. */
  pair(target: number, sources: readonly number[]): (() => Delta) | undefined {
    if (![target, ...sources].every((node) => this.include(node))) return undefined;
    const indexOf = (node: number): number => this.indexes.get(node)!;
    const index = this.pairings.push({ target: indexOf(target), sources: sources.map(indexOf) }) - 1;
    return () => ({
      sources,
      control: asBuffer(this.deltas[index]!.control),
      patch: asBuffer(this.deltas[index]!.patch),
    });
  }

  async run(worker: WorkerClient): Promise<void> {
    if (this.inputs.length === 0) return;
    const input = { contents: this.inputs.splice(0), pairings: this.pairings };
    ({ digests: this.digests, deltas: this.deltas } = await worker.run('difference', input));
  }

  digest(node: number): Buffer | undefined {
    const digest = this.digests[this.indexes.get(node) ?? -1];
    return digest && asBuffer(digest);
  }
}
