import { createCipheriv } from 'node:crypto';

const LINE_BYTES = 64;

/** Bytes that do not compress, and are the same for the same seed. */
export function noise(seed, length) {
  const key = Buffer.alloc(16);
  key.writeDoubleLE(seed);
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Endless versions of a text, each with some lines replaced. The size is constant, so that it explains no trend. */
export function* editedText(seed, size, linesEdited = 3) {
  const lines = Math.ceil(size / LINE_BYTES);
  const line = (bytes) => `${bytes.toString('hex').slice(1)}\n`;
  let draws = seed * 2 ** 32;
  let text = Buffer.from(Array.from({ length: lines }, () => line(noise(draws++, LINE_BYTES / 2))).join(''));
  for (;;) {
    yield text;
    text = Buffer.from(text);
    for (let i = 0; i < linesEdited; i++) {
      const bytes = noise(draws++, LINE_BYTES / 2);
      text.write(line(bytes), (bytes.readUInt32LE() % lines) * LINE_BYTES);
    }
  }
}

/** One file that takes turns between two branches of a common start: the case that the source buffer is meant for. */
export function alternatingHistory(count, kind = 'text') {
  // Taking the text as hexadecimal leaves bytes that do not compress, with the same edits.
  const shape = (text) => (kind === 'text' ? text : Buffer.from(text.toString().replaceAll('\n', '0'), 'hex'));
  const common = editedText(1, 40_000, 0).next().value;
  const branches = [editedText(2, 10_000), editedText(3, 10_000)];
  const versions = Array.from({ length: count }, (_, i) => ({
    path: 'file',
    number: i + 1,
    bytes: shape(Buffer.concat([common, branches[i % 2].next().value])),
  }));
  return { name: `alternating ${kind} (synthetic)`, versions };
}
