/** Version vectors. A path's siblings are the updates to it that no other comes after. */
import { NO_BYTES } from '../../store/schema.js';
import { isFolder } from '../../volume/modes.js';
import type { Count, Update } from './records.js';

/** Whether `update` is `other`, or was made in the knowledge of it. */
export function covers(update: Update, other: Update): boolean {
  return other.vector.every(({ device, count }) =>
    update.vector.some((own) => own.device === device && own.count >= count),
  );
}

export function isNews(update: Update, siblings: readonly Update[]): boolean {
  return !siblings.some((sibling) => covers(sibling, update));
}

/** The result depends neither on the order of updates, nor on repeats. A sibling keeps only its last save. */
export function merged(siblings: readonly Update[], update: Update): readonly Update[] {
  if (!isNews(update, siblings)) return siblings;
  return [...siblings.filter((sibling) => !covers(update, sibling)), { ...update, saves: update.saves.slice(-1) }];
}

/** The vector of a change that comes after all of these. */
export function vectorAfter(siblings: readonly Update[], own: Count): Count[] {
  const counts = new Map<number, number>();
  for (const { device, count } of [...siblings.flatMap(({ vector }) => vector), own])
    counts.set(device, Math.max(count, counts.get(device) ?? 0));
  return Array.from(counts, ([device, count]) => ({ device, count }));
}

/** The number of the entry that an update was meant for. */
export function countOf({ device, vector }: Update): number {
  return vector.find((own) => own.device === device)?.count ?? 0;
}

export const isDeletion = ({ mode }: Pick<Update, 'mode'>): boolean => mode === 0;
export const contentOf = ({ saves }: Update): Buffer => saves.at(-1)?.content ?? NO_BYTES;

const rankOf = (update: Update): number => (isDeletion(update) ? 0 : isFolder(update) ? 2 : 1);

/** The sibling that has the name on every device: a folder before a file before a deletion, and then the latest. */
export function winnerOf(siblings: readonly Update[]): Update | undefined {
  return siblings.toSorted((a, b) => rankOf(a) - rankOf(b) || a.time - b.time || a.device - b.device).at(-1);
}
