import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import protobuf from 'protobufjs';

/** Turns a record into bytes and back. Decoded records are shared through a cache, so nobody may change one. */
export interface Codec<T> {
  encode(record: T): Buffer;
  decode(bytes: Buffer): T;
}

export const NO_BYTES: Buffer = Buffer.alloc(0);

const schema = protobuf.parse(readFileSync(createRequire(import.meta.url).resolve('#schema'), 'utf8')).root;
schema.resolveAll();

/** Reads 64-bit fields as numbers. protobufjs has a switch for that, but it would reach its other users in the process. */
class NumberReader extends protobuf.BufferReader {
  private varint(): number {
    let value = 0;
    for (let scale = 1; this.pos < this.len; scale *= 128) {
      const byte = this.buf[this.pos++] ?? 0;
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw new RangeError('a record ends inside a number');
  }

  override uint64(): protobuf.Long {
    return this.varint() as unknown as protobuf.Long;
  }

  override sint64(): protobuf.Long {
    const negative = (this.buf[this.pos] ?? 0) & 1;
    const half = Math.floor(this.varint() / 2);
    return (negative ? -half - 1 : half) as unknown as protobuf.Long;
  }
}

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
 * The codec of a message in format.proto. Fields that were absent live on the prototype of a decoded record, so a
 * record that will be copied with `...` needs `blank`, a record of defaults to lay it over.
 */
export function messageCodec<T extends object>(name: string, blank?: T): Codec<T> {
  const type = schema.lookupType(name);
  const decode = (bytes: Buffer): T => type.decode(new NumberReader(bytes)) as unknown as T;
  return {
    encode: (record) => type.encode(record).finish() as Buffer,
    decode: blank ? (bytes): T => Object.assign({ ...blank }, decode(bytes)) : decode,
  };
}
