/** Formats names, times and tables, and prints them. */
import type { Name } from '../../volume/file-system.js';
import { isText, textOf } from '../arguments/paths.js';

/** Control characters, and those that change the direction of the text after them. */
const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu;
const SHORT_ESCAPES: Partial<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
const DAY_MS = 86_400_000;
const UNITS = ['KiB', 'MiB', 'GiB', 'TiB', 'PiB'];

function escapeByte(byte: string): string {
  return `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;
}

function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Escapes control characters, so that a terminal shows them and does not act on them. */
export function escapeControls(text: string): string {
  return text.replace(UNSAFE, (c) => SHORT_ESCAPES[c] ?? (c < '\x80' ? escapeByte(c) : unicodeEscape(c)));
}

/** A file's name for the terminal, with the escapes of the shell's `$'…'`. No two names come out alike. */
export function printable(name: Name): string {
  const unambiguous = name.replaceAll('\\', '\\\\');
  return escapeControls(isText(name) ? textOf(unambiguous) : unambiguous.replace(/[\x80-\xff]/g, escapeByte));
}

/** A line of a file for the terminal. Unlike in a name, its tabs and backslashes stay as they are. */
export function printableLine(line: Name): string {
  const text = isText(line) ? textOf(line) : line.replace(/[\x80-\xff]/g, escapeByte);
  return text.split('\t').map(escapeControls).join('\t');
}

/** A path as one word of a command that the user may paste. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** Like `shellWord`, for any bytes. Unprintable ones go into the shell's `$'…'`. */
export function shellName(name: Name): string {
  if (isText(name) && escapeControls(textOf(name)) === textOf(name)) return shellWord(textOf(name));
  return `$'${name.replace(/[^ -~]|['\\]/g, escapeByte)}'`;
}

/** A path from a volume's root, for the terminal. */
export function printablePath(path: Name, kind?: string): string {
  return (path === '' ? '.' : printable(path)) + (kind === 'folder' ? '/' : '');
}

export function formatBytes(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  let amount = bytes / 1024;
  let unit = 0;
  for (; amount >= 1023.95 && unit < UNITS.length - 1; unit++) amount /= 1024;
  return `${amount.toFixed(1)} ${UNITS[unit]}`;
}

/** How many milliseconds local time is ahead of UTC at an instant. */
function zoneOffset(milliseconds: number): number {
  return -new Date(milliseconds).getTimezoneOffset() * 60_000;
}

/** Whether the zone shows the local time of this instant twice, as when daylight saving ends. */
function isRepeatedLocally(milliseconds: number): boolean {
  const offset = zoneOffset(milliseconds);
  return [-DAY_MS, DAY_MS]
    .map((step) => zoneOffset(milliseconds + step))
    .some((other) => other !== offset && zoneOffset(milliseconds + offset - other) === other);
}

/** Local time, to the second or else the microsecond. Where that is ambiguous, the zone's offset follows. */
export function formatTime(milliseconds: number, isExact = false): string {
  const micros = Math.round(milliseconds * 1000);
  const [whole, offset] = [Math.floor(micros / 1e6) * 1000, zoneOffset(milliseconds)];
  const fraction = isExact ? `.${String(micros - whole * 1000).padStart(6, '0')}` : '';
  const zone = (offset < 0 ? '-' : '+') + new Date(Math.abs(offset)).toISOString().slice(11, 16);
  const local = new Date(whole + offset).toISOString().slice(0, 19).replace('T', ' ');
  return local + fraction + (isRepeatedLocally(whole) ? zone : '');
}

/** Lines up the columns. Those whose indexes are in `flushRight` hold numbers. */
export function formatTable(rows: readonly (readonly string[])[], flushRight: readonly number[] = []): string[] {
  const widths: number[] = [];
  for (const row of rows) row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, cell.length)));
  const pad = (cell: string, column: number, row: readonly string[]): string => {
    if (flushRight.includes(column)) return cell.padStart(widths[column] ?? 0);
    return column === row.length - 1 ? cell : cell.padEnd(widths[column] ?? 0);
  };
  return rows.map((row) => row.map(pad).join('  '));
}

export function print(lines: readonly string[], stream: NodeJS.WritableStream = process.stdout): void {
  stream.write(lines.map((line) => `${escapeControls(line)}\n`).join(''));
}

export function printJson(value: unknown): void {
  // JSON escapes only the C0 controls by itself, so the newlines left are its own.
  const json = JSON.stringify(value, undefined, 2).replace(UNSAFE, (c) => (c === '\n' ? c : unicodeEscape(c)));
  process.stdout.write(`${json}\n`);
}

/** JSON on one line, safe for a terminal. */
export function jsonLine(value: unknown): string {
  return JSON.stringify(value).replace(UNSAFE, unicodeEscape);
}

/** A name for JSON, which can hold only text: the exact bytes come along if they are not UTF-8. */
export function jsonName(name: Name): { name: string; nameHex?: string } {
  return { name: textOf(name), ...(!isText(name) && { nameHex: Buffer.from(name, 'latin1').toString('hex') }) };
}

/** Like `jsonName`, for a path. */
export function jsonPath(path: Name): { path: string; pathHex?: string } {
  const { name, nameHex } = jsonName(path);
  return { path: name, ...(nameHex && { pathHex: nameHex }) };
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
