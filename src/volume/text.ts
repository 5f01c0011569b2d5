import type { Name } from './file-system.js';

/** The text of a file in UTF-8 or UTF-16, with or without a byte-order mark, as UTF-8 bytes like those of names. */
export function decodeText(bytes: Buffer): Name {
  const nul = bytes.indexOf(0);
  const mark = bytes.toString('hex', 0, 2);
  const order = mark === 'fffe' ? 'le' : mark === 'feff' ? 'be' : nul < 0 ? undefined : nul % 2 === 1 ? 'le' : 'be';
  const even = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  const utf8 = order ? Buffer.from((order === 'be' ? even.swap16() : even).toString('utf16le')) : bytes;
  return withoutByteOrderMark(utf8.toString('latin1'));
}

export function withoutByteOrderMark(utf8: Name): Name {
  return utf8.replace(/^\xef\xbb\xbf/, '');
}
