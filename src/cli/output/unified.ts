/** Differences as a unified diff with git's headers, which `patch -p1` applies. Lines hold bytes, as names do. */
import { structuredPatch, type StructuredPatchHunk } from 'diff';
import type { Difference, Side } from '../../daemon/comparison.js';
import type { Name } from '../../volume/file-system.js';
import { isFile, isFolder, isSymlink, PERMISSIONS, S_IFLNK } from '../../volume/modes.js';
import { escapeControls, formatBytes } from './output.js';
import { isText, textOf } from '../arguments/paths.js';

const CONTEXT_LINES = 3;
/** How long the search for a short diff may take: for one file, for all together, and for each one after that. */
const FILE_MS = 2000;
const TOTAL_MS = 10_000;
const LEAST_MS = 10;
/** git's name for no bytes. Without it, `patch` neither makes nor deletes an empty file. */
const EMPTY_BLOB = 'e69de29';
const NO_NEWLINE = '\\ No newline at end of file';

export interface Line {
  readonly role: 'header' | 'range' | 'added' | 'removed' | 'context';
  readonly bytes: string;
}

const COLOURS: Record<Line['role'], number | undefined> = {
  header: 1,
  range: 36,
  added: 32,
  removed: 31,
  context: undefined,
};

/** A line as text, with control characters escaped so that a terminal does not act on them. */
export function forTerminal({ role, bytes }: Line, inColour: boolean): string {
  const text = isText(bytes)
    ? textOf(bytes)
    : bytes.replace(/[\x80-\xff]/g, (c) => `\\x${c.charCodeAt(0).toString(16)}`);
  const safe = text.split('\t').map(escapeControls).join('\t');
  return inColour && COLOURS[role] ? `\x1b[${COLOURS[role]}m${safe}\x1b[0m` : safe;
}

function header(bytes: string): Line {
  return { role: 'header', bytes };
}

function quoted(path: Name): string {
  if (!/[^!-~\x80-\xff]|["\\]/.test(path)) return path;
  return `"${path.replace(/[^ -~\x80-\xff]|["\\]/g, (c) => `\\${c.charCodeAt(0).toString(8).padStart(3, '0')}`)}"`;
}

function modeOf({ mode }: Side): string {
  return (isSymlink({ mode }) ? S_IFLNK : mode).toString(8);
}

function contentOf(side: Side | undefined): string {
  return Buffer.from(side?.bytes ?? '', 'base64').toString('latin1');
}

/** A sentence about a change that a patch cannot express. `patch` ignores it. */
function summaryOf({ path, from, to }: Difference): string | undefined {
  const side = (from ?? to)!;
  const name = quoted(path || '.');
  const modes =
    from &&
    to &&
    from.mode !== to.mode &&
    `mode ${[from, to].map(({ mode }) => (mode & PERMISSIONS).toString(8)).join(' -> ')}`;
  const verb = !from ? 'added' : !to ? 'deleted' : 'changed';
  if (!isFile(side) && !isSymlink(side))
    return `${isFolder(side) ? 'Folder' : 'Special file'} ${name} ${verb}${modes ? `: ${modes}` : ''}`;
  const reasons = [from?.withheld, to?.withheld];
  if (reasons.includes('dropped'))
    return `File ${name} cannot be compared: its version of that moment is no longer kept`;
  if (!reasons.some(Boolean)) return undefined;
  const sizes = [from, to].flatMap((one) => (one ? formatBytes(one.size) : [])).join(' -> ');
  return `${reasons.includes('binary') ? 'Binary' : 'Large'} file ${name} ${verb}: ${sizes}${modes ? `, ${modes}` : ''}`;
}

/** A patch that removes every old line and adds every new one. It is long, but correct, and needs no search. */
function replacement(from: string, to: string): StructuredPatchHunk {
  const linesOf = (text: string): string[] => (text === '' ? [] : text.replace(/\n$/, '').split('\n'));
  const marked = (text: string, sign: string): string[] =>
    linesOf(text)
      .map((line) => sign + line)
      .concat(text === '' || text.endsWith('\n') ? [] : NO_NEWLINE);
  const lines = marked(from, '-').concat(marked(to, '+'));
  return { oldStart: 1, oldLines: linesOf(from).length, newStart: 1, newLines: linesOf(to).length, lines };
}

/** One run of `diff`, whose files share an allowance of time. */
export class UnifiedDiff {
  constructor(private msLeft = TOTAL_MS) {}

  *lines(difference: Difference): Generator<Line, void> {
    const { path, from, to, sameContent } = difference;
    const summary = summaryOf(difference);
    if (summary !== undefined) {
      yield header(summary);
      return;
    }
    if (from && to && isSymlink(from)) {
      yield* this.lines({ ...difference, to: undefined });
      return yield* this.lines({ ...difference, from: undefined });
    }
    if (from?.approximate || to?.approximate)
      yield header(`File ${quoted(path)} may have lost its version of that moment, so an earlier one stands in`);
    if (sameContent && from?.mode === to?.mode) return;
    const [a, b] = [quoted(`a/${path}`), quoted(`b/${path}`)];
    yield header(`diff --git ${a} ${b}`);
    if (!from) yield header(`new file mode ${modeOf(to!)}`);
    else if (!to) yield header(`deleted file mode ${modeOf(from)}`);
    else if (from.mode !== to.mode) yield* [`old mode ${modeOf(from)}`, `new mode ${modeOf(to)}`].map(header);
    if (sameContent) return;
    if (!from?.size && !to?.size) {
      yield header(from ? `index ${EMPTY_BLOB}..0000000` : `index 0000000..${EMPTY_BLOB}`);
      return;
    }
    yield header(`--- ${from ? a : '/dev/null'}`);
    yield header(`+++ ${to ? b : '/dev/null'}`);
    for (const { oldStart, oldLines, newStart, newLines, lines } of this.hunks(contentOf(from), contentOf(to))) {
      // An empty range is named by the line before it.
      const range = (start: number, count: number): string => `${count === 0 ? start - 1 : start},${count}`;
      yield { role: 'range', bytes: `@@ -${range(oldStart, oldLines)} +${range(newStart, newLines)} @@` };
      for (const bytes of lines)
        yield { role: bytes[0] === '+' ? 'added' : bytes[0] === '-' ? 'removed' : 'context', bytes };
    }
  }

  private hunks(from: string, to: string): StructuredPatchHunk[] {
    if (from === '' || to === '') return [replacement(from, to)];
    const start = performance.now();
    const timeout = Math.max(LEAST_MS, Math.min(FILE_MS, this.msLeft));
    const patch = structuredPatch('', '', from, to, undefined, undefined, { context: CONTEXT_LINES, timeout });
    this.msLeft -= performance.now() - start;
    return patch?.hunks ?? [replacement(from, to)];
  }
}
