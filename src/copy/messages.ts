/**
 * The messages of the copy protocol. A frame is a varint that holds the length of its body, tagged with the kind of
 * message. The body is a varint for each field, which for bytes is their length, and then those bytes.
 */
import { VarintReader, VarintWriter } from '../delta/varint.js';
import { codeOf, YoreError } from '../errors.js';

export const VERSION = 1;
export const MAX_BODY_BYTES = 128 * 1024;
const KIND_BITS = 5;
const MAX_HEADER_BYTES = 4;
const MORE = 0x80;

interface FieldTypes {
  number: number;
  signed: number;
  bytes: Buffer;
  /** Bytes, held as Latin-1. */
  name: string;
  text: string;
}

/** A kind's number is its position here, and its fields travel in this order. */
const FIELDS = {
  hello: { magic: 'name', version: 'number' },
  fatal: { reason: 'text' },
  start: { path: 'name', name: 'name', flags: 'number', window: 'number' },
  entry: {
    parent: 'number',
    name: 'name',
    mode: 'number',
    uid: 'number',
    gid: 'number',
    size: 'number',
    sec: 'signed',
    nsec: 'number',
    first: 'number',
    detail: 'bytes',
  },
  listed: { failed: 'number' },
  request: {
    index: 'number',
    inPlace: 'number',
    size: 'number',
    blockBytes: 'number',
    strongBytes: 'number',
    seed: 'number',
  },
  sums: { bytes: 'bytes' },
  // `skip` is the distance from the end of the last command's write to the start of this one's.
  copy: { skip: 'signed', from: 'number', length: 'number' },
  add: { skip: 'signed', bytes: 'bytes' },
  end: { digest: 'bytes' },
  abandon: { reason: 'text' },
  finished: {},
  notice: { text: 'text' },
  change: { action: 'number', path: 'name' },
  counts: {
    files: 'number',
    deleted: 'number',
    failed: 'number',
    retries: 'number',
    fileBytes: 'number',
    literalBytes: 'number',
    cycleBytes: 'number',
    writtenBytes: 'number',
    indexBytes: 'number',
    memoryBytes: 'number',
  },
  // Follows a `start` that has the flag for it. The patterns are separated by NULs.
  exclude: { patterns: 'name' },
} as const satisfies Record<string, Record<string, keyof FieldTypes>>;

type Fields = typeof FIELDS;
export type Kind = keyof Fields;
export type Message<K extends Kind = Kind> = K extends Kind
  ? { readonly kind: K } & { readonly [F in keyof Fields[K]]: FieldTypes[Fields[K][F] & keyof FieldTypes] }
  : never;

const KINDS = Object.keys(FIELDS) as Kind[];
const fieldsOf = (kind: Kind): [string, keyof FieldTypes][] => Object.entries(FIELDS[kind]);

export function violation(what: string): YoreError {
  return new YoreError('EPROTO', `The other side broke the copy protocol: ${what}.`);
}

export function encode(message: Message): Buffer {
  const numbers = new VarintWriter();
  const tails: Buffer[] = [];
  for (const [field, type] of fieldsOf(message.kind)) {
    const value = (message as Record<string, number | string | Buffer>)[field]!;
    if (typeof value !== 'number') {
      tails.push(typeof value === 'string' ? Buffer.from(value, type === 'name' ? 'latin1' : 'utf8') : value);
      numbers.write(tails.at(-1)!.length);
    } else if (type === 'signed') numbers.write(Math.abs(value), Number(value < 0), 1);
    else numbers.write(value);
  }
  const length = tails.reduce((total, tail) => total + tail.length, numbers.bytes.length);
  if (length > MAX_BODY_BYTES) throw new YoreError('EMSGSIZE', 'A path is too long to copy.');
  const header = new VarintWriter();
  header.write(length, KINDS.indexOf(message.kind), KIND_BITS);
  return Buffer.concat([header.bytes, numbers.bytes, ...tails]);
}

/** The first message and the length of its frame, or undefined if more bytes are needed. Throws only EPROTO. */
export function decode(bytes: Buffer): [Message, number] | undefined {
  const headerBytes = 1 + bytes.subarray(0, MAX_HEADER_BYTES).findIndex((byte) => byte < MORE);
  if (headerBytes === 0 && bytes.length < MAX_HEADER_BYTES) return undefined;
  try {
    const header = new VarintReader(bytes.subarray(0, headerBytes));
    const length = header.read(KIND_BITS);
    const kind = KINDS[header.tag];
    if (kind === undefined || length > MAX_BODY_BYTES) throw violation('a message is unknown or too long');
    const end = headerBytes + length;
    return end > bytes.length ? undefined : [decodeBody(kind, bytes.subarray(headerBytes, end)), end];
  } catch (error) {
    throw codeOf(error) === 'BAD_DELTA' ? violation('a number is malformed') : error;
  }
}

function decodeBody(kind: Kind, body: Buffer): Message {
  const fields = fieldsOf(kind);
  const reader = new VarintReader(body);
  const numbers = fields.map(([, type]) => reader.read(type === 'signed' ? 1 : 0) * (reader.tag ? -1 : 1));
  const message: Record<string, unknown> = { kind };
  let end = body.length;
  for (const [i, [field, type]] of [...fields.entries()].reverse()) {
    const number = numbers[i]!;
    message[field] = number;
    if (type === 'number' || type === 'signed') continue;
    if (number > end) throw violation('a field is longer than its message');
    const tail = body.subarray(end - number, end);
    message[field] = type === 'bytes' ? tail : tail.toString(type === 'name' ? 'latin1' : 'utf8');
    end -= number;
  }
  if (!new VarintReader(body.subarray(0, end)).after(fields.length).done) throw violation('a message has stray bytes');
  return message as Message;
}
