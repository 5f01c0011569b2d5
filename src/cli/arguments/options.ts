/** Options that several commands share. */
import { type Command, InvalidArgumentError, Option } from 'commander';

export interface ReportOptions {
  readonly store?: string;
  readonly json?: boolean;
}

function storeOption(): Option {
  return new Option('--store <path>', 'use this store, mounted or not');
}

export function jsonOption(): Option {
  return new Option('--json', 'print the result as JSON');
}

/** Gives a command the flags of `ReportOptions`. */
export function aboutStore(command: Command): Command {
  return command.addOption(storeOption()).addOption(jsonOption());
}

/** Like `aboutStore`, and adds the `[dir]` of a command that acts on a whole volume. */
export function aboutVolume(command: Command): Command {
  return aboutStore(command).argument('[dir]', 'any path in the volume', '.');
}

export function dryRunOption(): Option {
  return new Option('--dry-run', 'say what would be done, and change nothing');
}

export function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError('It must be a whole number, 1 or more.');
  return Number(text);
}

export function limitOption(description: string): Option {
  return new Option('-n, --limit <count>', description).argParser(wholeNumber);
}
