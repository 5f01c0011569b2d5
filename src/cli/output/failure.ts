import { CommanderError } from 'commander';
import { codeOf, messageOf } from '../../errors.js';
import { print } from './output.js';

export const EXIT = { done: 0, failed: 1, usage: 2, damage: 3 } as const;

/** Sets the exit code of a command that goes on after a failure. The code for damage is never replaced by a lesser one. */
export function failWith(code: number): void {
  process.exitCode = Math.max(Number(process.exitCode ?? EXIT.done), code);
}

/** Tells the user what went wrong, and returns the exit code. */
export function reportFailure(error: unknown): number {
  // Commander has printed its own message, or the help or version that was asked for.
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage;
  print(`yore: ${messageOf(error)}`.split('\n'), process.stderr);
  if (codeOf(error) === 'USAGE') return EXIT.usage;
  return codeOf(error) === 'DAMAGED' ? EXIT.damage : EXIT.failed;
}
