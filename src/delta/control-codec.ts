// The stored form of a control. This format is frozen.
//
//   control = count tail insert{count} length{count} address{count}
//   address = move | switch offset | hole
//
// Every item is a varint (see varint.ts), and the first varint of an address has a 3-bit tag.
//
// The target is `count` steps and then `tail` bytes of the patch. A step is `insert` bytes of the patch, perhaps none,
// and then a copy of `length` bytes, at least one, from `address`. Inserts and the tail read the patch in order from
// its start. Any other copy from the patch has an address, as a copy from any source does.
//
// An address is relative to the last two addressed copies that were not holes, LAST and OLDER. Both begin as empty
// copies from offset 0 of source 2 to offset 0 of the target. A copy's diagonal is its source offset minus its target
// offset, which stays the same across an edit that keeps the length. With n as the tagged value:
//
//   tag  form    source       place
//   0    move    LAST's       LAST's diagonal + n
//   1    move    LAST's       LAST's diagonal - n
//   2    move    OLDER's      OLDER's diagonal + n
//   3    move    OLDER's      OLDER's diagonal - n
//   4    move    LAST's       n bytes past the end of LAST in that source
//   5    switch  LAST's + n   the offset that follows
//   6    switch  LAST's - n   the offset that follows
//   7    hole    0            none; n is 0
//
// A switch never names source 0. Nothing follows the last address.
//
// For example, replacing 3 bytes at offset 100 of a 120-byte source is 02 00, 00 03, 64 11, 00 00.
//
// Like items lie together, and addresses are relative, because that is what a compressor does best on.

import { YoreError } from '../errors.js';
import { type Control, ControlBuilder, FIRST_SOURCE, forEachCopy, HOLE, PATCH } from './control.js';
import { VarintReader, VarintWriter } from './varint.js';

const TAG_BITS = 3;
const LAST_PLUS = 0;
const LAST_MINUS = 1;
const OLDER_PLUS = 2;
const OLDER_MINUS = 3;
const PAST_LAST = 4;
const SOURCE_PLUS = 5;
const SOURCE_MINUS = 6;
const ZEROS = 7;

/** LAST and OLDER of the grammar. */
class RecentCopies {
  lastSource = FIRST_SOURCE;
  lastDiagonal = 0;
  lastEnd = 0;
  olderSource = FIRST_SOURCE;
  olderDiagonal = 0;

  push(source: number, offset: number, length: number, targetOffset: number): void {
    this.olderSource = this.lastSource;
    this.olderDiagonal = this.lastDiagonal;
    this.lastSource = source;
    this.lastDiagonal = offset - targetOffset;
    this.lastEnd = offset + length;
  }
}

export function encodeControl(control: Control): Buffer {
  const inserts = new VarintWriter();
  const lengths = new VarintWriter();
  const addresses = new VarintWriter();
  const recent = new RecentCopies();
  let count = 0;
  let insert = 0;
  let patchOffset = 0;

  forEachCopy(control, 0, control.length, (source, offset, length, targetOffset) => {
    if (source === PATCH && offset === patchOffset) {
      insert += length;
      patchOffset += length;
      return;
    }
    inserts.write(insert);
    lengths.write(length);
    if (source === HOLE) {
      addresses.write(0, ZEROS, TAG_BITS);
    } else {
      writeAddress(addresses, recent, source, offset, targetOffset);
      recent.push(source, offset, length, targetOffset);
    }
    insert = 0;
    count++;
  });

  const head = new VarintWriter();
  head.write(count);
  head.write(insert);
  return Buffer.concat([head.bytes, inserts.bytes, lengths.bytes, addresses.bytes]);
}

/** Writes the shortest move, or a switch where no move reaches the copy with exact arithmetic. */
function writeAddress(out: VarintWriter, recent: RecentCopies, source: number, offset: number, at: number): void {
  const inLast = source === recent.lastSource;
  const fromLast = inLast ? offset - at - recent.lastDiagonal : Infinity;
  const fromOlder = source === recent.olderSource ? offset - at - recent.olderDiagonal : Infinity;
  const pastLast = inLast && offset >= recent.lastEnd ? offset - recent.lastEnd : Infinity;
  const least = Math.min(Math.abs(fromLast), Math.abs(fromOlder), pastLast);

  if (!Number.isSafeInteger(least)) {
    out.write(Math.abs(source - recent.lastSource), source < recent.lastSource ? SOURCE_MINUS : SOURCE_PLUS, TAG_BITS);
    out.write(offset);
  } else if (least === Math.abs(fromLast)) {
    out.write(least, fromLast < 0 ? LAST_MINUS : LAST_PLUS, TAG_BITS);
  } else if (least === pastLast) {
    out.write(least, PAST_LAST, TAG_BITS);
  } else {
    out.write(least, fromOlder < 0 ? OLDER_MINUS : OLDER_PLUS, TAG_BITS);
  }
}

/**
 * Throws BAD_DELTA unless `bytes` is exactly one control. Time and memory are linear in `bytes`, whatever they claim.
 * Whether the copies fit their sources is for the caller to check.
 */
export function decodeControl(bytes: Uint8Array): Control {
  const inserts = new VarintReader(bytes);
  const count = inserts.read();
  const tail = inserts.read();
  const lengths = inserts.after(count);
  const addresses = lengths.after(count);
  const builder = new ControlBuilder();
  const recent = new RecentCopies();
  let patchOffset = 0;

  for (let step = 0; step < count; step++) {
    const insert = inserts.read();
    builder.add(PATCH, patchOffset, insert);
    patchOffset += insert;
    const length = lengths.read();
    if (length === 0) throw new YoreError('BAD_DELTA', 'the control holds an empty copy');
    readCopy(addresses, recent, length, builder);
  }
  builder.add(PATCH, patchOffset, tail);

  if (!addresses.done) throw new YoreError('BAD_DELTA', 'the control has bytes after its last copy');
  return builder.finish();
}

/** Reads an address and adds its copy to `builder`, which checks the ranges. */
function readCopy(addresses: VarintReader, recent: RecentCopies, length: number, builder: ControlBuilder): void {
  const n = addresses.read(TAG_BITS);
  const { tag } = addresses;
  const at = builder.length;
  let source = recent.lastSource;
  let offset: number;

  switch (tag) {
    case LAST_PLUS:
    case LAST_MINUS:
      offset = at + (recent.lastDiagonal + (tag === LAST_PLUS ? n : -n));
      break;
    case OLDER_PLUS:
    case OLDER_MINUS:
      source = recent.olderSource;
      offset = at + (recent.olderDiagonal + (tag === OLDER_PLUS ? n : -n));
      break;
    case PAST_LAST:
      offset = recent.lastEnd + n;
      break;
    case SOURCE_PLUS:
    case SOURCE_MINUS:
      source += tag === SOURCE_PLUS ? n : -n;
      if (source === HOLE) throw new YoreError('BAD_DELTA', 'the control gives a hole an offset');
      offset = addresses.read();
      break;
    default:
      if (n !== 0) throw new YoreError('BAD_DELTA', 'the control gives a hole an offset');
      builder.add(HOLE, 0, length);
      return;
  }
  builder.add(source, offset, length);
  recent.push(source, offset, length, at);
}
