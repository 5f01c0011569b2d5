/** The shortcut for the commonest pattern, one word or phrase: most lines can be ruled out by their bytes alone. */
import type { Passage } from './passages.js';
import { literalsOf } from './pattern.js';
import type { Patterns } from './types.js';

const NEWLINE = 0x0a;
/** Sifting stops paying when more lines than this hold the text. */
const MOST_LINES = 200;

/** The only pattern, if it is short plain ASCII, and so has the same bytes in every line that holds it. */
export function needleOf(patterns: Patterns): string | undefined {
  const literals = literalsOf(patterns);
  return literals?.length === 1 && /^[ -~]{1,200}$/.test(literals[0]!) ? literals[0] : undefined;
}

/** A passage without the lines that lack `needle`, or else the passage as it is. It takes linear time. */
export function sift(passage: Passage, needle: Buffer): Passage {
  const { bytes, startsMidLine, endsMidLine } = passage;
  if (startsMidLine || endsMidLine) return passage;
  const lines: Buffer[] = [];
  for (let at = bytes.indexOf(needle), end; at >= 0; at = bytes.indexOf(needle, end)) {
    end = bytes.indexOf(NEWLINE, at) + 1 || bytes.length;
    if (lines.push(bytes.subarray(bytes.lastIndexOf(NEWLINE, at) + 1, end)) > MOST_LINES) return passage;
  }
  return { bytes: Buffer.concat(lines), startsMidLine, endsMidLine };
}
