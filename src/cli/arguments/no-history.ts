/** The error for a path that has no history. */
import { YoreError } from '../../errors.js';
import { type Name, VERSIONS_NAME } from '../../volume/file-system.js';
import { namesIn } from '../../volume/paths.js';
import type { ReportOptions } from './options.js';
import { printable } from '../output/output.js';
import { argumentBytes } from './paths.js';

/** Whether a path goes through `.versions`. A real folder may have that name too. */
export function isInVersions(path: Name): boolean {
  return namesIn(path).includes(VERSIONS_NAME);
}

export function noHistory(argument: string, { store }: ReportOptions): YoreError {
  const advice =
    store === undefined
      ? "Run 'yore log --names' on its folder to see the names that have one."
      : "With --store, give the path from the volume's root.";
  return new YoreError('ENOENT', `${printable(argumentBytes(argument))} has no history.\n${advice}`);
}
