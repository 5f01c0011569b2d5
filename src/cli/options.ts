/** Options that several commands share. */
import { Option } from 'commander';

export interface ReportOptions {
  readonly store?: string;
  readonly json?: boolean;
}

export function storeOption(): Option {
  return new Option('--store <path>', 'use this store, mounted or not');
}

export function jsonOption(): Option {
  return new Option('--json', 'print the result as JSON');
}
