/**
 * Bash's quoting. A completion function gets words that are still quoted, and bash can unquote them only by running
 * what is in them. Its own quoting of offers leaves the `$` in a name that is not on disk.
 */
import type { Name } from '../../volume/file-system.js';
import { escapeControls } from '../output/output.js';
import { isText, textOf } from '../arguments/paths.js';

export interface BashLine {
  /** Unquoted. The last is being completed, and may be empty. */
  readonly words: Name[];
  /** The quotation mark that is still open, or ''. */
  readonly quote: string;
}

/** Blanks; `$'…'`; `'…'`; `"…"`; an escaped byte; any other byte. The last quotation may be unfinished. */
const PIECE = /([ \t\n]+)|\$'((?:\\.|[^'\\])*)'|'([^']*)('?)|"((?:\\.?|[^"\\])*)("?)|\\(.?)|(.)/gs;
const ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', t: '\t' };

export function readBashLine(line: Name): BashLine {
  const words = [''];
  let quote = '';
  for (const [, blank, dollar, single, singleEnd, double, doubleEnd, escaped, plain] of line
    .replace(/^[ \t]+/, '')
    .matchAll(PIECE)) {
    quote = singleEnd === '' ? "'" : doubleEnd === '' ? '"' : '';
    const text = dollar?.replace(/\\(x[\da-f]{2}|.)/gis, unescape) ?? double?.replace(/\\([$`"\\]|$)/g, '$1');
    words.push(blank ? '' : words.pop()! + (text ?? single ?? escaped ?? plain!));
  }
  return { words, quote };
}

function unescape(_: string, code: string): string {
  return code.length > 1 ? String.fromCharCode(Number.parseInt(code.slice(1), 16)) : (ESCAPES[code] ?? code);
}

/** What readline should put in place of `replaced`, the quoted end of the line, so that the word grows by `rest`. */
export function bashReplacement({ quote }: BashLine, replaced: Name, rest: Name): Name {
  const isPlain = isText(rest) && escapeControls(textOf(rest)) === textOf(rest);
  const special = quote === "'" ? /'/ : quote ? /[$`"\\!]/ : /[^\w@%+,./\x80-\xff-]/;
  const quoted = Array.from(rest, (byte) => {
    if (!isPlain && /[^ -~]/.test(byte))
      return `${quote}$'\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}'${quote}`;
    return special.test(byte) ? `${quote}\\${byte}${quote}` : byte;
  }).join('');
  // Offers that part ways at an escaped byte leave its backslash on the line.
  const start = quote === "'" ? replaced : replaced.replace(/\\(.?)/gs, (pair, byte) => (byte ? pair : ''));
  const whole = start + quoted + quote;
  // Readline takes a first quotation mark for the one that is on the line already.
  return quote && whole.startsWith(quote) ? quote + whole : whole;
}
