import { createHash } from 'node:crypto';
import { FIRST_SOURCE, forEachCopy } from '../delta/control.js';
import { codeOf, messageOf, YoreError } from '../errors.js';
import type { Data, View } from '../store/minor.js';
import type { TimeSlicer } from '../async/time-slicer.js';
import { type Contents, EMPTY } from './contents.js';
import { deltaOf } from './views/delta.js';
import { extentsOf } from './extents.js';
import type { Piece } from './views/overlay.js';
import type { ContentProvider } from './provider.js';

const WINDOW_BYTES = 1024 * 1024;
/** Damage is narrowed down to this many bytes, or to this share of a large content. */
const GRAIN_BYTES = 256;
const MOST_GRAINS = 32_768;

/** The message of the damage that `work` meets, if it meets any. Other errors are thrown, NOT_LOCAL among them. */
export async function damageIn(work: () => unknown): Promise<string | undefined> {
  try {
    await work();
    return undefined;
  } catch (error) {
    if (codeOf(error) === 'DAMAGED' || codeOf(error) === 'BAD_DELTA') return messageOf(error);
    throw error;
  }
}

/** Finds out whether contents can be read. A source that several contents share is read once. */
export class Verifier {
  private readonly verdicts = new Map<number, string | undefined>([[EMPTY, undefined]]);

  constructor(
    private readonly contents: Contents,
    private readonly slicer: TimeSlicer,
  ) {}

  /** A message that describes the damage to a content, or undefined if the content is sound. */
  async problemOf(node: number): Promise<string | undefined> {
    if (this.verdicts.has(node)) return this.verdicts.get(node);
    this.verdicts.set(node, `content ${node} is made from itself`);
    const problem = await damageIn(() => this.verify(node));
    this.verdicts.set(node, problem);
    return problem;
  }

  /** Splits a damaged content into pieces: the ranges that can be read, and holes for the rest. */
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
    // A damaged content that reads without an error has the wrong digest, so no part of it can be trusted.
    return pieces.length > 1 ? pieces : [];
  }

  private async verify(node: number): Promise<void> {
    const { contents } = this;
    const { data, tally } = contents.get(node);
    const provider = contents.providerOf(data);
    if (provider) return this.verifyNeeds(node, provider);
    const view = deltaOf(data);
    if (!view || tally.digest.length > 0) return this.readWhole(node, data.length, tally.digest);
    if (!(await this.hasSoundParts(node, data, view))) await this.readRange(node, 0, data.length);
  }

  /** A content that is not local is not fetched, since a replay can take minutes. */
  private async verifyNeeds(node: number, provider: ContentProvider): Promise<void> {
    for (const needed of provider.needs(node)) {
      const problem = await this.problemOf(needed);
      if (problem) throw new YoreError('DAMAGED', `what its replay needs is damaged: ${problem}`);
    }
  }

  private async readWhole(node: number, length: number, digest: Buffer): Promise<void> {
    const hash = createHash('sha256');
    for (let at = 0; at < length; at += WINDOW_BYTES) {
      const bytes = this.localBytes(node, at, Math.min(WINDOW_BYTES, length - at));
      if (!bytes) return;
      if (digest.length > 0) hash.update(bytes);
      await this.slicer.pause();
    }
    if (!hash.digest().subarray(0, digest.length).equals(digest))
      throw new YoreError('DAMAGED', `content ${node} does not match its SHA-256`);
  }

  /** Whether a delta's own body and all of its sources are sound. If they are, the delta need not be read. */
  private async hasSoundParts(node: number, data: Data, view: View): Promise<boolean> {
    const { contents } = this;
    for (const source of view.sources) if (await this.problemOf(source)) return false;
    // The background may have rewritten the content during a pause.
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

  /** Reads a range of a content, skipping holes and the extents that are copied from sound contents. */
  private async readRange(node: number, start: number, length: number): Promise<void> {
    for (const { leaf, ...extent } of extentsOf(this.contents, node, start, length)) {
      if (!leaf || (!leaf.isPatch && leaf.node !== node && !(await this.problemOf(leaf.node)))) continue;
      for (let at = 0; at < extent.length; at += WINDOW_BYTES) {
        this.localBytes(node, extent.start + at, Math.min(WINDOW_BYTES, extent.length - at));
        await this.slicer.pause();
      }
    }
  }

  /** Undefined if the bytes are not local. A content can be handed to a provider during any pause. */
  private localBytes(node: number, offset: number, length: number): Buffer | undefined {
    try {
      return this.contents.isLocal(node) ? this.contents.bytes(node, offset, length) : undefined;
    } catch (error) {
      if (codeOf(error) === 'NOT_LOCAL') return undefined;
      throw error;
    }
  }
}
