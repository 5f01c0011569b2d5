/** Version vectors. A path's siblings are its latest updates: those that no other update comes after. */
import { NO_BYTES } from '../../store/schema.js';
import { isFolder } from '../../volume/modes.js';
import { type Count, type Device, type Update, withSaves } from './records.js';

/** Whether `update` is `other`, or was made by a device that had seen `other`. */
export function covers(update: Update, other: Update): boolean {
  return other.vector.every(({ device, count }) =>
    update.vector.some((own) => own.device === device && own.count >= count),
  );
}

export function isNewUpdate(update: Update, siblings: readonly Update[]): boolean {
  return !siblings.some((sibling) => covers(sibling, update));
}

/**
 * Adds an update to a path's siblings. The result depends neither on the order of updates, nor on repeats. A sibling
 * keeps only its last save.
 */
export function merged(siblings: readonly Update[], update: Update): readonly Update[] {
  if (!isNewUpdate(update, siblings)) return siblings;
  return [...siblings.filter((sibling) => !covers(update, sibling)), withSaves(update, update.saves.slice(-1))];
}

/** The vector of a change that comes after all of `siblings`. */
export function vectorAfter(siblings: readonly Update[], own: Count): Count[] {
  const counts = new Map<number, number>();
  for (const { device, count } of [...siblings.flatMap(({ vector }) => vector), own])
    counts.set(device, Math.max(count, counts.get(device) ?? 0));
  return Array.from(counts, ([device, count]) => ({ device, count }));
}

/** The number of the log entry that an update was made for. */
export function countOf({ device, vector }: Update): number {
  return vector.find((own) => own.device === device)?.count ?? 0;
}

/** Whether a device had made or applied an update by the time of its record, under that id or an earlier one. */
export function isKnownTo({ id, applied, earlier = [] }: Device, update: Update): boolean {
  const count = countOf(update);
  if (update.device === id || count <= applied) return true;
  return earlier.some((known) => known.device === update.device && count <= known.count);
}

/**
 * Whether `update` was made after its device had applied the push that `other` came in. They may be of different paths,
 * if every push of the one path includes the other.
 */
export function hasSeen(update: Update, other: Update): boolean {
  return update.vector.some(({ device, count }) => device === other.device && count >= countOf(other));
}

export const isDeletion = ({ mode }: Pick<Update, 'mode'>): boolean => mode === 0;
export const contentOf = ({ saves }: Update): Buffer => saves.at(-1)?.content ?? NO_BYTES;

const rankOf = (update: Update): number => (isDeletion(update) ? 0 : isFolder(update) ? 2 : 1);

/**
 * The sibling that keeps the path's name on every device: a folder wins over a file, a file over a deletion, and
 * otherwise the latest wins.
 */
export function winnerOf(siblings: readonly Update[]): Update | undefined {
  return siblings.toSorted((a, b) => rankOf(a) - rankOf(b) || a.time - b.time || a.device - b.device).at(-1);
}
