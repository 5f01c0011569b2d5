/** Bytes with a view for reading them a word at a time. */
export interface Words {
  readonly bytes: Uint8Array;
  readonly view: DataView;
}

export function wordsOf(bytes: Uint8Array): Words {
  return { bytes, view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length) };
}

/** How many bytes of `a` from `i` equal those of `b` from `j`. A position past the end matches nothing. */
export function commonAfter(a: Words, i: number, b: Words, j: number): number {
  const limit = Math.min(a.bytes.length - i, b.bytes.length - j);
  let run = 0;
  while (run + 4 <= limit && a.view.getInt32(i + run, true) === b.view.getInt32(j + run, true)) run += 4;
  while (run < limit && a.bytes[i + run] === b.bytes[j + run]) run++;
  return run;
}

/** How many bytes of `a` before `i` equal those of `b` before `j`, up to `most`. Both positions must be in range. */
export function commonBefore(a: Words, i: number, b: Words, j: number, most: number): number {
  const limit = Math.min(i, j, most);
  let run = 0;
  while (run + 4 <= limit && a.view.getInt32(i - run - 4, true) === b.view.getInt32(j - run - 4, true)) run += 4;
  while (run < limit && a.bytes[i - run - 1] === b.bytes[j - run - 1]) run++;
  return run;
}
