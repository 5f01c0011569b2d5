/** Contents on a remote. A small one is one blob; a large one is a tree of lists whose leaves are chunks and holes. */
import { decodeControl } from '../../delta/control-codec.js';
import { applyControl } from '../../delta/control.js';
import { codeOf } from '../../errors.js';
import type { Keys } from './keys.js';
import type { PackReader } from './packs.js';
import { BLANK_BLOB, type Blob, type BlobPiece, remoteDamage } from './records.js';

/** A content above this size is sent as chunks. */
export const MOST_WHOLE_BYTES = 4 * 1024 * 1024;
/**
 * A list ends after a piece whose id has a first byte below this. So lists have 64 pieces on average, and a boundary
 * does not depend on where the others lie.
 */
const LIST_END = 4;
const [LEAST_PIECES, MOST_PIECES] = [2, 512];
const MOST_DEPTH = 40;

export type FindBlob = (id: Buffer) => Blob | undefined;

export const isList = ({ pieces }: Blob): boolean => pieces.length > 0;
export const isDelta = ({ reference }: Blob): boolean => reference.length > 0;
export const isWhole = (blob: Blob): boolean => !isList(blob) && !isDelta(blob);

/**
 * Whether a second copy of a blob replaces the first. A whole copy replaces a delta, since other deltas may use it as
 * their reference.
 */
export function supersedes(blob: Blob, old: Blob | undefined): boolean {
  return !old || (isDelta(old) && isWhole(blob));
}

/** The ids of the blobs that are needed to read this blob. */
export function neededBy({ reference, pieces }: Blob): Buffer[] {
  return [reference, ...pieces.map(({ id }) => id)].filter((id) => id.length > 0);
}

function listOf(keys: Keys, pieces: readonly BlobPiece[]): Blob {
  const text = pieces.map(({ id, size }) => `${id.toString('hex')} ${size}\n`).join('');
  const size = pieces.reduce((sum, piece) => sum + piece.size, 0);
  return { ...BLANK_BLOB, id: keys.idOf('list', Buffer.from(text)), size, pieces };
}

/**
 * Builds the tree of lists over `leaves`. Each list is yielded after the lists that it names, so the last is the root.
 */
export function* listsOver(keys: Keys, leaves: readonly BlobPiece[]): Generator<Blob> {
  for (let level = leaves, isTop = false; !isTop; isTop = level.length === 1) {
    const above: BlobPiece[] = [];
    let pieces: BlobPiece[] = [];
    for (const [i, piece] of level.entries()) {
      pieces.push(piece);
      const isEnd = pieces.length >= MOST_PIECES || (pieces.length >= LEAST_PIECES && (piece.id[0] ?? 0) < LIST_END);
      if (!isEnd && i < level.length - 1) continue;
      const list = listOf(keys, pieces);
      yield list;
      above.push({ id: list.id, size: list.size });
      pieces = [];
    }
    level = above;
  }
}

/** Reads blobs, and verifies each against its id. */
export class BlobReader {
  constructor(
    private readonly keys: Keys,
    private readonly packs: PackReader,
    private readonly find: FindBlob,
  ) {}

  get(id: Buffer): Blob {
    const blob = this.find(id);
    if (!blob) throw remoteDamage(`content ${id.toString('hex')} is missing`);
    return blob;
  }

  /** The chunks and holes of a content, in order. A small content is a single chunk. */
  *leaves(id: Buffer, depth = 0): Generator<BlobPiece> {
    if (id.length === 0) return;
    const blob = this.get(id);
    if (!isList(blob)) return void (yield blob);
    const { id: trueId, size } = listOf(this.keys, blob.pieces);
    if (depth > MOST_DEPTH || !trueId.equals(id) || size !== blob.size) throw wrong(id);
    for (const piece of blob.pieces) {
      if (piece.id.length === 0) yield piece;
      else if (this.get(piece.id).size !== piece.size) throw wrong(id);
      else yield* this.leaves(piece.id, depth + 1);
    }
  }

  /** The bytes of a blob that is not a list. This reads at most two blocks: the blob's own, and its reference's. */
  async bytes(id: Buffer): Promise<Buffer> {
    return this.bytesOf(this.get(id));
  }

  /** Like `bytes`, for a blob that has been looked up already. */
  async bytesOf(blob: Blob): Promise<Buffer> {
    const { id } = blob;
    const body = await this.packs.body(blob);
    const bytes = isDelta(blob) ? applyDelta(blob, body, await this.packs.body(this.get(blob.reference))) : body;
    if (bytes.length !== blob.size || !this.keys.idOf('bytes', bytes).equals(id)) throw wrong(id);
    return bytes;
  }

  /** A whole content, a piece at a time. */
  async *stream(id: Buffer): AsyncGenerator<Buffer> {
    for (const leaf of this.leaves(id)) {
      if (leaf.id.length > 0) yield await this.bytes(leaf.id);
      else
        for (let left = leaf.size; left > 0; left -= MOST_WHOLE_BYTES)
          yield Buffer.alloc(Math.min(left, MOST_WHOLE_BYTES));
    }
  }
}

function wrong(id: Buffer): Error {
  return remoteDamage(`content ${id.toString('hex')} is not what its name says`);
}

function applyDelta({ id, controlLength }: Blob, body: Buffer, reference: Buffer): Buffer {
  try {
    const control = decodeControl(body.subarray(0, controlLength));
    if (control.length > MOST_WHOLE_BYTES) throw wrong(id);
    return applyControl(control, body.subarray(controlLength), [reference]);
  } catch (error) {
    throw codeOf(error) === 'BAD_DELTA' ? wrong(id) : error;
  }
}
