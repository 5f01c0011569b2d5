import type { Name } from './file-system.js';

/** A dot and up to 15 bytes, after at least one byte of name. */
const SHORT_EXTENSION = /(?<=.)\.[^.]{1,15}$/s;

/** The listed name of a version of the file `name` that was saved at `time`, such as `000003_2026-12-20T09-14-02Z.md`. */
export function versionName(name: Name, number: number, time: number): Name {
  const stamp = new Date(Math.floor(time / 1000)).toISOString().slice(0, 19).replaceAll(':', '-');
  return `${String(number).padStart(6, '0')}_${stamp}Z${SHORT_EXTENSION.exec(name)?.[0] ?? ''}`;
}
