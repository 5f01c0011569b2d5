/** The lines of `yore mount --debug`, as both drivers write them. They never hold file contents or xattr values. */
import { isUtf8 } from 'node:buffer';
import { performance } from 'node:perf_hooks';
import type { Log } from '../errors.js';
import type { Name } from '../volume/file-system.js';

/** Characters that could end a quoted name or a line, or control a terminal. */
const UNSAFE_IN_TEXT = /["\\\p{C}\p{Zl}\p{Zp}]/gu;
const UNSAFE_IN_BYTES = /["\\]|[^ -~]/g;

/** Shown as `key=value`, in order. A field whose value is undefined is left out. */
export type Fields = Record<string, string | number | undefined>;

export const octal = (value: number): string => `0${value.toString(8)}`;
export const hex = (value: number): string => `0x${value.toString(16)}`;

/** A name in double quotes, with `\xNN` for each byte that is not safe to print. */
export function quoted(name: Name): string {
  const bytes = Buffer.from(name, 'latin1');
  const [encoding, unsafe] = isUtf8(bytes)
    ? (['utf8', UNSAFE_IN_TEXT] as const)
    : (['latin1', UNSAFE_IN_BYTES] as const);
  const escape = (character: string): string =>
    Buffer.from(character, encoding).toString('hex').replace(/../g, '\\x$&');
  return `"${bytes.toString(encoding).replace(unsafe, escape)}"`;
}

function format(fields: Fields): string[] {
  return Object.entries(fields).flatMap(([key, value]) => (value === undefined ? [] : [`${key}=${value}`]));
}

/** One request, timed from its arrival. Its line is written when it is answered. */
export class TracedRequest {
  private readonly startedAt = performance.now();

  constructor(
    private readonly trace: Log,
    readonly operation: string,
    readonly fields: Fields,
  ) {}

  /** `outcome` is `ok`, the name of an errno, or `no reply`. */
  finish(outcome: string, results: Fields = {}): void {
    const duration = `${(performance.now() - this.startedAt).toFixed(3)}ms`;
    this.trace([this.operation, ...format(this.fields), '->', outcome, ...format(results), duration].join(' '));
  }
}
