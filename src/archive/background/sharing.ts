import { decodeControl } from '../../delta/control-codec.js';
import { FIRST_SOURCE, forEachCopy } from '../../delta/control.js';
import { unlessUnreadable } from '../../store/damage.js';
import type { ChunkIndex } from '../chunk-index.js';
import type { Contents } from '../contents.js';
import { extentsOf } from '../extents.js';
import type { Piece } from '../views/overlay.js';
import { asBuffer, type WorkerClient } from '../worker/client.js';

export const WINDOW_BYTES = 2 * 1024 * 1024;
/** How far around the expected place a stretch that no chunk matched is looked for. */
const SLACK_BYTES = 256 * 1024;
/** Shorter copies would cost more to read than they save, and a control of them could outgrow memory. */
const LEAST_COPY_BYTES = 256;
const MOST_PIECES = 200_000;

/**
 * Finds what a large content has in common with what is stored, a window at a time. Whole chunks are found through the
 * index, in any file. Between them, Xdelta compares with the part of the other content that should lie there.
 */
export class Sharing {
  /** The content so far. A piece that refers to the content itself was found nowhere else. */
  readonly pieces: Piece[] = [];
  /** How many bytes of the content `pieces` covers. */
  at = 0;
  /** Byte n of the content is expected at n + shift of this other one. */
  private anchor: { node: number; shift: number };

  constructor(
    private readonly contents: Contents,
    private readonly chunks: ChunkIndex,
    private readonly worker: WorkerClient,
    private readonly node: number,
    previous: number,
  ) {
    this.anchor = { node: previous, shift: 0 };
  }

  /** Matches the next window, and adds its pieces. */
  async advance(): Promise<void> {
    const { contents, node, at: start } = this;
    const rest = contents.length(node) - start;
    const window = contents.bytes(node, start, Math.min(WINDOW_BYTES, rest));
    const { ends, digests } = await this.worker.run('chunk', { bytes: window, last: window.length === rest });
    const matches = contents.store.transact(() =>
      ends.map((end, i) =>
        this.match(asBuffer(digests[i]!), window.subarray(ends[i - 1] ?? 0, end), start + (ends[i - 1] ?? 0)),
      ),
    );
    for (const [i, match] of matches.entries()) {
      if (!match) continue;
      const from = start + (ends[i - 1] ?? 0);
      const anchor = { node: match.node, shift: match.offset - from };
      if (this.anchor.node === 0) this.anchor = anchor;
      await this.compare(window.subarray(this.at - start, from - start));
      this.anchor = anchor;
      this.add(match);
    }
    await this.compare(window.subarray(this.at - start, ends.at(-1)));
  }

  /** Finds the same chunk in another content. If there is none, adds this chunk to the index. */
  private match(digest: Buffer, chunk: Buffer, offset: number): Piece | undefined {
    const place = this.chunks.find(digest);
    if (place?.content === this.node) return undefined;
    const found =
      place && unlessUnreadable(() => this.contents.bytes(place.content, place.offset, chunk.length).equals(chunk));
    if (found) return { node: place.content, offset: place.offset, length: chunk.length };
    this.chunks.set(digest, { content: this.node, offset });
    return undefined;
  }

  private async compare(target: Buffer): Promise<void> {
    if (target.length === 0) return;
    const { contents, anchor, at: start } = this;
    const from = Math.max(0, start + anchor.shift - SLACK_BYTES);
    const source = unlessUnreadable(() => {
      const length = Math.min(contents.length(anchor.node), start + anchor.shift + target.length + SLACK_BYTES) - from;
      return length > 0 && anchor.node !== this.node && this.pieces.length < MOST_PIECES
        ? contents.bytes(anchor.node, from, length)
        : undefined;
    });
    if (!source) return this.add({ node: this.node, offset: start, length: target.length });
    const { deltas } = await this.worker.run('difference', {
      contents: [Buffer.from(target), source],
      pairings: [{ target: 0, sources: [1] }],
    });
    forEachCopy(decodeControl(deltas[0]!.control), 0, target.length, (kind, offset, length) => {
      if (kind !== FIRST_SOURCE || length < LEAST_COPY_BYTES)
        return this.add({ node: this.node, offset: this.at, length });
      this.anchor = { node: anchor.node, shift: from + offset - this.at };
      this.add({ node: anchor.node, offset: from + offset, length });
    });
  }

  /** Adds a piece as references to the literal contents beneath it, so that no chain grows from version to version. */
  private add(piece: Piece): void {
    const extents = piece.node === this.node ? [] : extentsOf(this.contents, piece.node, piece.offset, piece.length);
    const isScattered = extents.length * LEAST_COPY_BYTES > 2 * piece.length || this.pieces.length >= MOST_PIECES;
    if (piece.node === this.node || isScattered)
      return this.append({ node: this.node, offset: this.at, length: piece.length });
    for (const { leaf, offset, length } of extents) {
      this.append(
        leaf && !leaf.isPatch && leaf.node !== this.node
          ? { node: leaf.node, offset, length }
          : { node: this.node, offset: this.at, length },
      );
    }
  }

  private append(piece: Piece): void {
    const last = this.pieces.at(-1);
    if (last?.node === piece.node && last.offset + last.length === piece.offset) {
      this.pieces[this.pieces.length - 1] = { ...last, length: last.length + piece.length };
    } else this.pieces.push(piece);
    this.at += piece.length;
  }
}
