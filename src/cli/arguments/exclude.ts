import { InvalidArgumentError, Option } from 'commander';
import { messageOf } from '../../errors.js';
import { Exclusion } from '../../volume/api/listings.js';
import type { Name } from '../../volume/file-system.js';
import { argumentBytes } from './paths.js';

export interface ExcludeOptions {
  /** The patterns for an `Exclusion`. */
  readonly exclude: Name[];
}

/** Gives a command the flag of `ExcludeOptions`. A command that passes it to a daemon must call `requireFeature`. */
export function excludeOption(description = 'leave out what matches, as in .gitignore; may be repeated'): Option {
  return new Option('--exclude <pattern>', description).argParser(addPattern).default([], 'nothing');
}

function addPattern(text: string, earlier: readonly Name[]): readonly Name[] {
  try {
    return new Exclusion([...earlier, argumentBytes(text)]).patterns;
  } catch (error) {
    throw new InvalidArgumentError(messageOf(error));
  }
}
