/** The problems of `.yoreignore` files, as `status` shows them. */
import type { IgnoreWarning } from '../../volume/api/types.js';
import { jsonPath, printable } from './output.js';

export function describeIgnoreWarning({ path, message }: IgnoreWarning): string {
  return `Warning: ${printable(path)}: ${message}.`;
}

export function jsonIgnoreWarning(warning: IgnoreWarning): object {
  return { ...warning, ...jsonPath(warning.path) };
}
