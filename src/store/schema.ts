import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import protobuf from 'protobufjs';
import { RecordReader, RecordWriter } from './wire.js';

/** Turns a record into bytes and back. Records are shared through a cache, so nobody may change one once it is stored. */
export interface Codec<T> {
  write(record: T, out: RecordWriter): void;
  /** Keeps no reference to the reader's bytes. */
  read(input: RecordReader): T;
}

export const NO_BYTES: Buffer = Buffer.alloc(0);

const schema = protobuf.parse(readFileSync(createRequire(import.meta.url).resolve('#schema'), 'utf8')).root;
schema.resolveAll();

/** Gives absent fields the values that our types promise: 0, an empty Buffer, or undefined for a message. */
function setDefaults(type: protobuf.Type): void {
  const defaults = type.ctor.prototype as Record<string, unknown>;
  for (const field of type.fieldsArray) {
    if (field.repeated) continue;
    if (field.long) defaults[field.name] = 0;
    else if (field.bytes) defaults[field.name] = NO_BYTES;
    else if (field.resolvedType) defaults[field.name] = undefined;
  }
}

for (const type of schema.nestedArray) if (type instanceof protobuf.Type) setDefaults(type);

/**
 * The codec of a message in format.proto. A decoded record has only the fields that were present, so records that are
 * used often are passed through `complete`, which copies them into one object shape that V8 can optimize for.
 *
 * test/store/schema.test.ts checks `T` against the message, so spell out both `T` and `name` in each call.
 */
export function messageCodec<T extends object>(name: string, complete?: (decoded: T) => T): Codec<T> {
  // The codec's code is generated now, and not during the first request that needs it.
  const type = schema.lookupType(name).setup();
  const read = (input: RecordReader): T => type.decode(input) as unknown as T;
  return {
    write: (record, out) => void type.encode(record, out),
    read: complete ? (input): T => complete(read(input)) : read,
  };
}

export function encode<T>(codec: Codec<T>, record: T): Buffer {
  const out = new RecordWriter();
  codec.write(record, out);
  return out.buf.subarray(0, out.pos);
}

export function decode<T>(codec: Codec<T>, bytes: Buffer): T {
  return codec.read(new RecordReader(bytes));
}

/** The codec for a record that is already bytes, as a latin1 string. */
export const TEXT: Codec<string> = {
  write: (text, out) => void out.append(text),
  read: ({ buf, pos, len }) => (buf as Buffer).toString('latin1', pos, len),
};

/** The codec for a record that is already bytes, in a buffer. */
export const RAW: Codec<Buffer> = {
  write: (bytes, out) => void out.append(bytes),
  read: ({ buf, pos, len }) => Buffer.from(buf.subarray(pos, len)),
};
