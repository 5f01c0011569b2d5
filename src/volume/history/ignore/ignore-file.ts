/** Turns the bytes of a `.yoreignore` into rules, and into warnings about what will not work as its author meant. */
import { isUtf8 } from 'node:buffer';
import { codeOf, messageOf } from '../../../errors.js';
import { formatLimit } from '../../../os/read-limited.js';
import type { Name } from '../../file-system.js';
import { decodeText, withoutByteOrderMark } from '../../text.js';
import { RuleList } from './rule-list.js';

export const MAX_IGNORE_FILE_BYTES = 1024 * 1024;
/** Each of these may be tried on every save, so their number bounds what a save can cost. */
const MAX_UNINDEXED_RULES = 2000;
/** A file with this many malformed rules is something else than a list of rules. */
const MAX_MALFORMED_RULES = 1000;
const MOST_RULES_NAMED = 10;
/** The CR in `[\r]` ends no line: that is how rules name the `Icon\r` files of macOS. */
const LINE_END = /\r?\n|(?<!\[)\r|\r(?!\])/;

export interface IgnoreProblem {
  /** `encoding`: rules are not UTF-8. `rule`: a rule is left out. With any other reason, the whole file is. */
  readonly reason: 'encoding' | 'rule' | 'too-large' | 'too-complex' | 'unreadable';
  /** From 1. Null if the problem is with the whole file. */
  readonly line: number | null;
  /** A phrase to follow the file's path and a colon. */
  readonly message: string;
}

export interface IgnoreFile {
  /** Absent if the whole file is left out. */
  readonly rules?: RuleList;
  readonly problems: readonly IgnoreProblem[];
}

export function leftOut(reason: IgnoreProblem['reason'], why: string): IgnoreFile {
  return { problems: [{ reason, line: null, message: `none of its rules apply, because ${why}` }] };
}

export const TOO_LARGE = leftOut('too-large', `it is larger than the limit of ${formatLimit(MAX_IGNORE_FILE_BYTES)}`);

/** In UTF-16 each line feed has a NUL beside it, so one stray NUL does not make a file UTF-16. */
function linesOf(bytes: Buffer): Name[] {
  const raw = bytes.toString('latin1');
  const isBytes = raw.includes('\n') && !/^\xff\xfe|^\xfe\xff|\0[\r\n]|[\r\n]\0/.test(raw);
  return (isBytes ? withoutByteOrderMark(raw) : decodeText(bytes)).split(LINE_END);
}

function encodingProblems(lines: readonly Name[]): IgnoreProblem[] {
  const isLegacy = (line: Name): boolean => /^(?!#).*[\x80-\xff]/.test(line) && !isUtf8(Buffer.from(line, 'latin1'));
  const line = lines.findIndex(isLegacy) + 1;
  const message =
    `line ${line} is not UTF-8, so the file is probably in a legacy code page. ` +
    'Its rules with accents will not match UTF-8 names; save it with the encoding UTF-8';
  return line === 0 ? [] : [{ reason: 'encoding', line, message }];
}

export function parseIgnoreFile(bytes: Buffer): IgnoreFile {
  const lines = linesOf(bytes);
  const rules = new RuleList();
  const malformed: IgnoreProblem[] = [];
  // Of equal lines only the last can decide anything.
  const lastIndex = new Map(lines.map((text, index) => [text, index]));
  for (const [index, text] of lines.entries()) {
    if (lastIndex.get(text) !== index) continue;
    try {
      rules.add(text);
    } catch (error) {
      if (codeOf(error) !== 'EINVAL') throw error;
      const message = `the rule on line ${index + 1} is left out, because ${messageOf(error)}`;
      if (malformed.push({ reason: 'rule', line: index + 1, message }) > MAX_MALFORMED_RULES)
        return leftOut('unreadable', `more than ${MAX_MALFORMED_RULES} of its lines are malformed`);
    }
  }
  if (rules.unindexed > MAX_UNINDEXED_RULES)
    return leftOut(
      'too-complex',
      `it has more than the limit of ${MAX_UNINDEXED_RULES} rules with wildcards and no plain text that tells them apart`,
    );
  const unnamed = malformed.splice(MOST_RULES_NAMED);
  if (unnamed[0])
    malformed.push({
      ...unnamed[0],
      message: `more rules are left out from line ${unnamed[0].line} on: ${unnamed.length}`,
    });
  return { rules, problems: [...encodingProblems(lines), ...malformed] };
}
