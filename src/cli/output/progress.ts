import type { Progress } from '../../async/progress.js';
import { print } from './output.js';

const CLEAR_LINE = '\r\x1b[K';

interface Screen {
  readonly isTTY?: boolean;
  write(text: string): unknown;
}

/** Keeps one line up to date on a terminal while `work` runs, then erases it. A pipe gets nothing. */
export async function withProgress<T>(
  label: string,
  work: (progress: Progress) => Promise<T>,
  screen: Screen = process.stderr,
): Promise<T> {
  if (!screen.isTTY) return work(() => undefined);
  let shown = '';
  const show = (line: string): void => {
    if (line !== shown) screen.write(CLEAR_LINE + (shown = line));
  };
  show(`${label}…`);
  try {
    return await work((done, total) => show(`${label}… ${Math.floor((100 * done) / Math.max(total, done, 1))}%`));
  } finally {
    show('');
  }
}

/** Prints lines to stderr, erasing the progress line first if there is one. */
export function tell(lines: readonly string[]): void {
  if (process.stderr.isTTY) process.stderr.write(CLEAR_LINE);
  print(lines, process.stderr);
}
