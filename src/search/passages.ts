/** Cuts text into passages, which can be matched one at a time in bounded memory. */

const NEWLINE = 0x0a;
const MOST_LINE_BYTES = 1024 * 1024;
/** The passages of a longer line overlap by this much, so that a match across a cut is found. */
const OVERLAP_BYTES = 16 * 1024;

/** Whole lines, except where a line is too long for one passage. */
export interface Passage {
  readonly bytes: Buffer;
  readonly startsMidLine: boolean;
  readonly endsMidLine: boolean;
}

/** The offset at or just before `offset` at which a character of UTF-8 begins. */
function characterStart(bytes: Buffer, offset: number): number {
  let start = offset;
  while (start > offset - 3 && (bytes[start]! & 0xc0) === 0x80) start--;
  return start;
}

export async function* passagesOf(text: AsyncIterable<Buffer>): AsyncGenerator<Passage> {
  let held: Buffer | undefined;
  let startsMidLine = false;
  for await (const part of text) {
    const linesEnd = held ? held.lastIndexOf(NEWLINE) + 1 : 0;
    if (held && linesEnd > 0) {
      yield { bytes: held.subarray(0, linesEnd), startsMidLine, endsMidLine: false };
      [held, startsMidLine] = [held.subarray(linesEnd), false];
    } else if (held && held.length > MOST_LINE_BYTES) {
      const end = characterStart(held, held.length - 1);
      yield { bytes: held.subarray(0, end), startsMidLine, endsMidLine: true };
      [held, startsMidLine] = [held.subarray(characterStart(held, end - OVERLAP_BYTES)), true];
    }
    held = held?.length ? Buffer.concat([held, part]) : part;
  }
  if (held?.length) yield { bytes: held, startsMidLine, endsMidLine: false };
}
