/** Finds the lines of a passage that match. It may take any time, so only a `Matcher` runs it. */
import { isUtf8 } from 'node:buffer';
import type { Name } from '../volume/file-system.js';
import type { Passage } from './passages.js';
import { compile, decodeLine, escapeText, literalsOf } from './pattern.js';
import { needleOf } from './sieve.js';
import type { Patterns } from './types.js';

/** Of a longer line, only the characters around its first match are given. */
const MOST_LINE_LENGTH = 4096;
const [EXCERPT_BEFORE, EXCERPT_AFTER] = [200, 800];
/** A match that begins this near a cut in a line is left to the passage on the other side, which overlaps it. */
const CUT_MARGIN = 2048;
/** The UTF-8 of the long s and the Kelvin sign, which match s and k when case is ignored. */
const FOLDING_TO_ASCII = '\xc5\xbf|\xe2\x84\xaa';

function excerpt(line: string, index: number): string {
  const [start, end] = [Math.max(0, index - EXCERPT_BEFORE), index + EXCERPT_AFTER];
  return (start > 0 ? '...' : '') + line.slice(start, end) + (end < line.length ? '...' : '');
}

export class LineFinder {
  private readonly expressions: RegExp[];
  private readonly isLiteral: boolean;
  /** If defined, a passage can match only if this matches its bytes, which spares decoding them. */
  private readonly inBytes: RegExp | undefined;

  constructor(
    patterns: Patterns,
    private readonly onlyFirst: boolean,
  ) {
    this.expressions = compile(patterns);
    this.isLiteral = literalsOf(patterns) !== undefined;
    const needle = patterns.ignoreCase ? needleOf(patterns) : undefined;
    this.inBytes = needle === undefined ? undefined : new RegExp(`${escapeText(needle)}|${FOLDING_TO_ASCII}`, 'i');
  }

  /** Each distinct line once, in order. */
  linesIn({ bytes, startsMidLine, endsMidLine }: Passage): Name[] {
    if (bytes.length === 0 || this.inBytes?.test(bytes.toString('latin1')) === false) return [];
    const isUnicode = isUtf8(bytes);
    const text = bytes.toString(isUnicode ? 'utf8' : 'latin1');
    if (isUnicode && this.isLiteral && this.indexIn(text, 0) < 0) return [];
    const found = new Set<Name>();
    for (let start = 0, end; start < text.length; start = end + 1) {
      end = text.indexOf('\n', start);
      if (end < 0) end = text.length;
      const raw = text.slice(start, text.charCodeAt(end - 1) === 0x0d ? end - 1 : end);
      const line = isUnicode ? raw : decodeLine(raw);
      const index = this.indexIn(line, start === 0 && startsMidLine ? CUT_MARGIN : 0);
      if (index < 0 || (endsMidLine && index >= line.length - CUT_MARGIN)) continue;
      const shown = line.length > MOST_LINE_LENGTH ? excerpt(line, index) : line;
      found.add(!isUnicode && line === raw ? shown : Buffer.from(shown).toString('latin1'));
      if (this.onlyFirst) break;
    }
    return [...found];
  }

  /** Where the first match from `from` on begins, or -1. */
  private indexIn(text: string, from: number): number {
    let first = -1;
    for (const expression of this.expressions) {
      expression.lastIndex = from;
      const match = expression.exec(text);
      if (match && (first < 0 || match.index < first)) first = match.index;
    }
    return first;
  }
}
