import { getSystemErrorMap } from 'node:util';
import { codeOf, messageOf } from '../errors.js';
import type { Name } from '../volume/file-system.js';
import { textOf } from '../volume/paths.js';

const MOST_NAMED = 10;

/** An error on one line, without the path through /proc that Node would name. */
export function reasonOf(error: unknown): string {
  const code = codeOf(error);
  if (code === 'EXDEV') return 'another file system is mounted there';
  if (code === 'ENOTCONN') return 'a mount whose daemon has died covers it';
  const isBare = messageOf(error) === code || (error instanceof Error && 'syscall' in error);
  const known = isBare ? [...getSystemErrorMap().values()].find(([name]) => name === code) : undefined;
  return known?.[1] ?? messageOf(error).replaceAll('\n', ' ');
}

/** A write-back's lines without their advice to check or repair, for a user who is doing just that. */
export function withoutCheckAdvice(lines: readonly string[]): string[] {
  return lines.map((line) =>
    line
      .replace(/ Keep it as it is, and run: yore check --repair .*$/s, '')
      .replace(/\. Run 'yore check' for the rest:$/, ':'),
  );
}

/** Paths that the user should hear of, under one heading. Only the first few are named. */
export class PathList {
  count = 0;
  /** Whether `guard` has met damage to the store. */
  hasMetDamage = false;
  private readonly named: string[] = [];

  constructor(private readonly heading: string) {}

  add(path: Name, note?: string): void {
    // A name must not be able to pass for a line of the message.
    const shown = textOf(path).replaceAll('\n', '\\n') || '.';
    if (++this.count <= MOST_NAMED) this.named.push(`  ${shown}${note ? `: ${note}` : ''}`);
  }

  /** Runs `work`, and lists the path if that fails. Returns whether it succeeded. */
  async guard(path: Name, work: () => unknown): Promise<boolean> {
    try {
      await work();
      return true;
    } catch (error) {
      if (codeOf(error) === 'ECANCELED') throw error;
      this.hasMetDamage ||= codeOf(error) === 'DAMAGED';
      this.add(path, reasonOf(error));
      return false;
    }
  }

  get lines(): string[] {
    const more = this.count > MOST_NAMED ? [`  and ${this.count - MOST_NAMED} more`] : [];
    return this.count === 0 ? [] : [this.heading, ...this.named, ...more];
  }
}
