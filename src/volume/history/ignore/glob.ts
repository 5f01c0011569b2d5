/** Shell patterns as git reads them, matched byte by byte. */
import { YoreError } from '../../../errors.js';
import type { Name } from '../../file-system.js';

const SLASH = 0x2f;
/** `*`: any bytes but a slash. */
const STAR = -1;
/** `**` and its slash: nothing, or any bytes that end in a slash. */
const FOLDERS = -2;
/** `**` at the end: any bytes. */
const ANYTHING = -3;

/** 256 bits, in eight words. */
type ByteSet = readonly number[];
/** A byte, one of the wildcards above, or a set that one byte must be in. */
type Token = number | ByteSet;
export type Glob = readonly Token[];

/** As in git, these hold only ASCII, whatever the locale. Each pair of characters is a range. */
const POSIX_CLASSES = new Map([
  ['alnum', '09AZaz'],
  ['alpha', 'AZaz'],
  ['blank', '  \t\t'],
  ['cntrl', '\x00\x1f\x7f\x7f'],
  ['digit', '09'],
  ['graph', '!~'],
  ['lower', 'az'],
  ['print', ' ~'],
  ['punct', '!/:@[`{~'],
  ['space', '  \t\n\r\r'],
  ['upper', 'AZ'],
  ['xdigit', '09AFaf'],
]);

/** The set of the bytes in `ranges`, or of all others. No set holds the slash. */
function byteSet(ranges: string, isNegated: boolean): ByteSet {
  const words = [0, 0, 0, 0, 0, 0, 0, 0];
  for (let at = 0; at < ranges.length; at += 2)
    for (let byte = ranges.charCodeAt(at); byte <= ranges.charCodeAt(at + 1); byte++) words[byte >> 5]! |= 1 << byte;
  const set = isNegated ? words.map((word) => ~word) : words;
  set[SLASH >> 5]! &= ~(1 << SLASH);
  return set;
}

const ANY_BYTE = byteSet('', true);

/** Reads the bracket expression whose `[` is just before `start`. Returns its set, and the offset after its `]`. */
function parseBrackets(pattern: Name, start: number): [ByteSet, number] {
  const isNegated = pattern[start] === '!' || pattern[start] === '^';
  const first = isNegated ? start + 1 : start;
  let [at, ranges, close] = [first, '', -1];
  /** The last member, if it is a single byte and so can begin a range. */
  let low: string | undefined;
  const takeByte = (): string => pattern.charAt((at += pattern[at] === '\\' ? 2 : 1) - 1);
  while (at === first || pattern[at] !== ']') {
    if (close <= at) close = pattern.indexOf(']', at + 1);
    if (close < 0) throw new YoreError('EINVAL', 'its [ is never closed');
    if (low !== undefined && pattern[at] === '-' && close > at + 1) {
      at++;
      [ranges, low] = [ranges + low + takeByte(), undefined];
    } else if (pattern.startsWith('[:', at) && close > at + 2 && pattern[close - 1] === ':') {
      const named = POSIX_CLASSES.get(pattern.slice(at + 2, close - 1));
      if (!named) throw new YoreError('EINVAL', 'it names an unknown [:class:]');
      [ranges, low, at] = [ranges + named, undefined, close + 1];
    } else {
      low = takeByte();
      ranges += low + low;
    }
  }
  return [byteSet(ranges, isNegated), at + 1];
}

/** Throws EINVAL, with a phrase that says why, for a pattern that is malformed. In git, such a one matches nothing. */
export function parseGlob(pattern: Name): Glob {
  const tokens: Token[] = [];
  // git compares the text before the first special character by itself, so a `**` there counts as leading.
  const firstSpecial = pattern.search(/[*?[\\]/);
  for (let at = 0; at < pattern.length;) {
    const start = at++;
    if (pattern[start] === '*') {
      while (pattern[at] === '*') at++;
      const mayCross = at - start > 1 && (start === firstSpecial || pattern[start - 1] === '/');
      if (mayCross && pattern[at] === '/') {
        at++;
        if (tokens.at(-1) !== FOLDERS) tokens.push(FOLDERS);
      } else tokens.push(mayCross && (at === pattern.length || pattern.startsWith('\\/', at)) ? ANYTHING : STAR);
    } else if (pattern[start] === '[') {
      const [set, end] = parseBrackets(pattern, at);
      tokens.push(set);
      at = end;
    } else if (pattern[start] === '\\') {
      if (at === pattern.length) throw new YoreError('EINVAL', 'it ends in a backslash');
      tokens.push(pattern.charCodeAt(at++));
    } else tokens.push(pattern[start] === '?' ? ANY_BYTE : pattern.charCodeAt(start));
  }
  return tokens;
}

/** The runs of plain bytes in a glob. Whatever the glob matches contains each of them. */
export function literalsOf(glob: Glob): Name[] {
  const runs = [''];
  for (const token of glob) {
    if (typeof token === 'number' && token >= 0) runs[runs.length - 1] += String.fromCharCode(token);
    else runs.push('');
  }
  return runs.filter((run) => run !== '');
}

function accepts(token: Token, byte: number): boolean {
  return typeof token === 'number' ? token === byte : (token[byte >> 5]! & (1 << byte)) !== 0;
}

/**
 * Whether a glob matches the whole of `text`. After a mismatch only the last `*` and the last `**` are made longer,
 * since each can take whatever an earlier one of its kind could. So the time never grows exponentially.
 */
export function matchesGlob(glob: Glob, text: Name): boolean {
  let next = 0;
  let at = 0;
  // For each kind of wildcard: the index of the last one met, and the offset at which its match ends.
  let star = -1;
  let starEnd = 0;
  let double = -1;
  let doubleEnd = 0;
  for (;;) {
    const token = glob[next];
    if (token === STAR) {
      star = next++;
      starEnd = at;
    } else if (token === FOLDERS || token === ANYTHING) {
      star = -1;
      double = next++;
      doubleEnd = at;
    } else if (at === text.length) {
      return token === undefined;
    } else if (token !== undefined && accepts(token, text.charCodeAt(at))) {
      next++;
      at++;
    } else if (star >= 0 && text.charCodeAt(starEnd) !== SLASH) {
      next = star + 1;
      at = ++starEnd;
    } else {
      if (double < 0) return false;
      doubleEnd = 1 + (glob[double] === FOLDERS ? text.indexOf('/', doubleEnd) : doubleEnd);
      if (doubleEnd === 0) return false;
      star = -1;
      next = double + 1;
      at = doubleEnd;
    }
  }
}
