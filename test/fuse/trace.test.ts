import { expect, test } from 'vitest';
import { quoted } from '../../src/fuse/trace.js';

const nameOf = (text: string) => Buffer.from(text).toString('latin1');

test.for([
  [nameOf('plan é.md'), '"plan é.md"'],
  ['a"\\\n\x7f', '"a\\x22\\x5c\\x0a\\x7f"'],
  [nameOf('\u009b\u2028\u202e'), '"\\xc2\\x9b\\xe2\\x80\\xa8\\xe2\\x80\\xae"'],
  ['caf\xe9\t', '"caf\\xe9\\x09"'],
])('a name in a trace is one line of text: %#', ([name, shown]) => {
  expect(quoted(name!)).toBe(shown);
});
