// The stored form of a control. Not frozen yet.
//
//   control = count (source offset length)*

import { YoreError } from '../errors.js';
import { type Control, ControlBuilder, forEachCopy } from './control.js';
import { VarintReader, VarintWriter } from './varint.js';

export function encodeControl(control: Control): Buffer {
  const writer = new VarintWriter();
  writer.write(control.count);
  forEachCopy(control, 0, control.length, (source, offset, length) => {
    writer.write(source);
    writer.write(offset);
    writer.write(length);
  });
  return writer.bytes;
}

export function decodeControl(bytes: Uint8Array): Control {
  const reader = new VarintReader(bytes);
  const builder = new ControlBuilder();
  for (let left = reader.read(); left > 0; left--) builder.add(reader.read(), reader.read(), reader.read());
  if (reader.position !== bytes.length) throw new YoreError('BAD_DELTA', 'the control has bytes after its last copy');
  return builder.finish();
}
