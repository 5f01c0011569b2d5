/** Turns the patterns that users write into regular expressions. Running one is for a `Matcher` alone. */
import { isUtf8 } from 'node:buffer';
import { messageOf, YoreError } from '../errors.js';
import type { Name } from '../volume/file-system.js';
import type { Patterns } from './types.js';

const MOST_PATTERN_LENGTH = 32 * 1024;
const SPECIAL = /[\\^$.*+?()[\]{}|]/g;
const WORD_CHARACTER = String.raw`[\p{L}\p{M}\p{N}_]`;

/** Bytes as text: UTF-8 if they are that, and otherwise Latin-1. */
export function decodeLine(bytes: Name): string {
  const buffer = Buffer.from(bytes, 'latin1');
  return isUtf8(buffer) ? buffer.toString() : bytes;
}

/** As in grep, each line of a pattern is a pattern. */
function linesOf({ patterns }: Patterns): string[] {
  return patterns.flatMap((pattern) => pattern.split('\n'));
}

/** The patterns, if all are plain text. A match of such a one never crosses the end of a line. */
export function literalsOf(options: Patterns): string[] | undefined {
  const lines = linesOf(options);
  return options.fixed || lines.every((line) => line.search(SPECIAL) < 0) ? lines : undefined;
}

/** The expression that matches exactly this text. */
export function escapeText(text: string): string {
  return text.replace(SPECIAL, '\\$&');
}

/** JavaScript's Unicode mode refuses needless escapes such as `\-`, which other dialects allow. */
function withoutNeedlessEscapes(pattern: string): string {
  return pattern.replace(/\\(.)/gs, (escape, character: string) =>
    /[ !"#%&',\-:;=@_`~]/.test(character) ? `\\x${character.charCodeAt(0).toString(16)}` : escape,
  );
}

/** One global expression for each pattern. Throws USAGE for a malformed one. */
export function compile(options: Patterns): RegExp[] {
  if (options.patterns.join('\n').length > MOST_PATTERN_LENGTH)
    throw new YoreError('USAGE', `The patterns may have at most ${MOST_PATTERN_LENGTH} characters together.`);
  const flags = options.ignoreCase ? 'gisu' : 'gsu';
  return linesOf(options).map((pattern) => {
    const source = options.fixed ? escapeText(pattern) : withoutNeedlessEscapes(pattern);
    try {
      const plain = new RegExp(source, flags);
      return options.wholeWords ? new RegExp(`(?<!${WORD_CHARACTER})(?:${source})(?!${WORD_CHARACTER})`, flags) : plain;
    } catch (cause) {
      const reason = messageOf(cause).split(': ').at(-1)!.toLowerCase();
      const advice = "Patterns are JavaScript's regular expressions. Use -F to search for the text as it is.";
      throw new YoreError('USAGE', `The pattern '${pattern}' is malformed: ${reason}.\n${advice}`, { cause });
    }
  });
}
