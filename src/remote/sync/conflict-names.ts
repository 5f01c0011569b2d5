import { createHash } from 'node:crypto';
import type { Name } from '../../volume/file-system.js';
import { MAX_NAME_BYTES } from '../../volume/limits.js';
import type { Update } from '../format/records.js';
import { countOf } from '../format/siblings.js';

const EXTENSION = /(?<=.)(\.tar)?\.[^.]{1,15}$/s;
const LATEST_DATE_MS = 2 ** 47;

/**
 * The name for the copy of an update that lost a conflict, such as `plan.conflict-2026-12-20-3fa9c1d2.md`. All devices
 * compute the same name.
 */
export function conflictName(name: Name, update: Update): Name {
  const day = new Date(Math.min(update.time / 1000, LATEST_DATE_MS)).toISOString().slice(0, 10);
  const digest = createHash('sha256')
    .update(`${update.device} ${countOf(update)} ${name}`)
    .digest('hex');
  const extension = EXTENSION.exec(name)?.[0] ?? '';
  const ending = `.conflict-${day}-${digest.slice(0, 8)}${extension}`;
  const stem = name.slice(0, name.length - extension.length);
  if (stem.length + ending.length <= MAX_NAME_BYTES) return stem + ending;
  // The cut must not leave half a character.
  return stem.slice(0, MAX_NAME_BYTES - ending.length).replace(/[\xc0-\xff][\x80-\xbf]*$/, '') + ending;
}
