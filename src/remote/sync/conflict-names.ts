import { createHash } from 'node:crypto';
import type { Name } from '../../volume/file-system.js';
import { MAX_NAME_BYTES } from '../../volume/limits.js';
import type { Update } from '../format/records.js';
import { countOf } from '../format/siblings.js';

const EXTENSION = /(?<=.)(\.tar)?\.[^.]{1,15}$/s;
const LATEST_DATE_MS = 2 ** 47;

/**
 * The name for the copy of an update that lost a conflict, such as `plan.conflict-2026-12-20-3fa9c1d2.md`. All devices
 * compute the same name. It leaves `room` bytes for a suffix.
 */
export function conflictName(name: Name, update: Update, room = 0): Name {
  const extension = EXTENSION.exec(name)?.[0] ?? '';
  const ending = labelOf(update, `${update.device} ${countOf(update)} ${name}`) + extension;
  return withEnding(name.slice(0, name.length - extension.length), ending, room);
}

/** Like `conflictName`, for the last name of a path. */
export function conflictPath(path: Name, update: Update, room = 0): Name {
  const start = path.lastIndexOf('/') + 1;
  return path.slice(0, start) + conflictName(path.slice(start), update, room);
}

/** The ref for a commit that lost a conflict, such as `refs/heads/main.conflict-2026-12-20-3fa9c1d2`. */
export function conflictRef(ref: Name, commit: string, update: Update): Name {
  const start = ref.lastIndexOf('/') + 1;
  return ref.slice(0, start) + withEnding(ref.slice(start), labelOf(update, `${commit} ${ref}`), '.lock'.length);
}

function labelOf({ time }: Update, identity: string): string {
  const day = new Date(Math.min(time / 1000, LATEST_DATE_MS)).toISOString().slice(0, 10);
  return `.conflict-${day}-${createHash('sha256').update(identity).digest('hex').slice(0, 8)}`;
}

function withEnding(stem: Name, ending: string, room: number): Name {
  const most = MAX_NAME_BYTES - room - ending.length;
  // The cut must not leave half a character.
  return (stem.length <= most ? stem : stem.slice(0, most).replace(/[\xc0-\xff][\x80-\xbf]*$/, '')) + ending;
}
