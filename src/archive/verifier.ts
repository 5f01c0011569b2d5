import { createHash } from 'node:crypto';
import { FIRST_SOURCE, forEachCopy } from '../delta/control.js';
import { codeOf, messageOf, YoreError } from '../errors.js';
import type { Data, View } from '../store/minor.js';
import type { TimeSlicer } from '../async/time-slicer.js';
import { type Contents, EMPTY } from './contents.js';
import { deltaOf } from './views/delta.js';
import { extentsOf } from './extents.js';
import type { Piece } from './views/overlay.js';
import { isByOperation } from './views/replayed.js';

const WINDOW_BYTES = 1024 * 1024;
/** Damage is narrowed down to this many bytes, or to this share of a large content. */
const GRAIN_BYTES = 256;
const MOST_GRAINS = 32_768;

/** The message of the damage that `work` meets, if it meets any. */
export async function damageIn(work: () => unknown): Promise<string | undefined> {
  try {
    await work();
    return undefined;
  } catch (error) {
    if (codeOf(error) === 'DAMAGED' || codeOf(error) === 'BAD_DELTA') return messageOf(error);
    throw error;
  }
}

/** Finds out whether contents can be read. What many of them share is read once. */
export class Verifier {
  private readonly verdicts = new Map<number, string | undefined>([[EMPTY, undefined]]);

  constructor(
    private readonly contents: Contents,
    private readonly slicer: TimeSlicer,
  ) {}

  /** What is wrong with a content, if anything is. */
  async problemOf(node: number): Promise<string | undefined> {
    if (this.verdicts.has(node)) return this.verdicts.get(node);
    this.verdicts.set(node, `content ${node} is made from itself`);
    const problem = await damageIn(() => this.verify(node));
    this.verdicts.set(node, problem);
    return problem;
  }

  /** A damaged content as pieces: those of it that can be read, with holes for the rest. */
  async salvage(node: number): Promise<Piece[]> {
    const whole = this.contents.store.findContent(node)?.data.length ?? 0;
    const grain = Math.max(GRAIN_BYTES, whole / MOST_GRAINS);
    const pieces: Piece[] = [];
    const search = async (offset: number, length: number): Promise<void> => {
      const damage = await damageIn(() => this.readRange(node, offset, length));
      if (!damage || length <= grain) return void pieces.push({ node: damage ? EMPTY : node, offset, length });
      await search(offset, Math.floor(length / 2));
      await search(offset + Math.floor(length / 2), Math.ceil(length / 2));
    };
    await search(0, whole);
    // If all of it reads and it is damaged still, its digest is wrong and no part can be trusted.
    return pieces.length > 1 ? pieces : [];
  }

  private async verify(node: number): Promise<void> {
    const { contents } = this;
    const { data, tally } = contents.get(node);
    if (isByOperation(data)) return this.verifyNeeds(node);
    const view = deltaOf(data);
    if (!view || tally.digest.length > 0) return this.readWhole(node, data.length, tally.digest);
    if (!(await this.hasSoundParts(node, data, view))) await this.readRange(node, 0, data.length);
  }

  /** It is not replayed, which could take minutes. */
  private async verifyNeeds(node: number): Promise<void> {
    for (const needed of this.contents.replayed.needs(node)) {
      const problem = await this.problemOf(needed);
      if (problem) throw new YoreError('DAMAGED', `what its replay needs is damaged: ${problem}`);
    }
  }

  private async readWhole(node: number, length: number, digest: Buffer): Promise<void> {
    const hash = createHash('sha256');
    for (let at = 0; at < length; at += WINDOW_BYTES) {
      // Its bytes may have been dropped since the last pause.
      if (this.contents.isByOperation(node)) return;
      const bytes = this.contents.bytes(node, at, Math.min(WINDOW_BYTES, length - at));
      if (digest.length > 0) hash.update(bytes);
      await this.slicer.pause();
    }
    if (!hash.digest().subarray(0, digest.length).equals(digest))
      throw new YoreError('DAMAGED', `content ${node} does not match its SHA-256`);
  }

  /** Whether a control's own body and all of its sources are sound, which spares reading through it. */
  private async hasSoundParts(node: number, data: Data, view: View): Promise<boolean> {
    const { contents } = this;
    for (const source of view.sources) if (await this.problemOf(source)) return false;
    // The background may have stored it anew meanwhile.
    if (contents.get(node).data.view !== view) return false;
    const damage = await damageIn(() => {
      if (view.body) contents.store.bytes(view.body);
      forEachCopy(contents.deltas.control(view), 0, data.length, (source, offset, length) => {
        if (source < FIRST_SOURCE || offset + length <= contents.length(view.sources[source - FIRST_SOURCE] ?? EMPTY))
          return;
        throw new YoreError('DAMAGED');
      });
    });
    return damage === undefined;
  }

  /** Reads a range, but for its holes and what comes from sound contents. */
  private async readRange(node: number, start: number, length: number): Promise<void> {
    for (const { leaf, ...extent } of extentsOf(this.contents, node, start, length)) {
      if (!leaf || (!leaf.isPatch && leaf.node !== node && !(await this.problemOf(leaf.node)))) continue;
      for (let at = 0; at < extent.length; at += WINDOW_BYTES) {
        this.contents.bytes(node, extent.start + at, Math.min(WINDOW_BYTES, extent.length - at));
        await this.slicer.pause();
      }
    }
  }
}
