/** Folds as plain data: the paths that a listing shows as one line, so that a person's own work stands out. */
import type { Name } from '../../file-system.js';

/** A folder with all that is below it, or the files that one rule of a `.gitignore` names. */
export interface Fold {
  /** From the root: the folded folder, or else the folder of the `.gitignore`. */
  readonly path: Name;
  /** The rule as it is written. Absent for a folded folder. */
  readonly pattern?: Name;
}

/** An item of a listing. */
export interface Foldable {
  readonly path: Name;
  /** 'folder' for a folder. */
  readonly kind: string;
  /** When it happened, if it is a change in the past. */
  readonly moment?: number;
}

/** The items of one line. Without `fold`, there is just one. */
export interface FoldGroup<T> {
  readonly fold?: Fold;
  readonly items: T[];
}

/**
 * Gathers the items of each fold into a group, at the place of its last item. An item that is alone in its fold stays
 * unfolded, since that takes no more room.
 */
export function groupFolded<T>(
  items: readonly T[],
  foldOf: (item: T, index: number) => Fold | undefined,
): FoldGroup<T>[] {
  // A map keeps the order of insertion, so deleting a key and setting it again moves it to the end.
  const groups = new Map<string | number, FoldGroup<T>>();
  for (const [index, item] of items.entries()) {
    const fold = foldOf(item, index);
    const key = fold ? `${fold.path}\0${fold.pattern ?? ''}` : index;
    const group = groups.get(key) ?? { fold, items: [] };
    group.items.push(item);
    groups.delete(key);
    groups.set(key, group);
  }
  return Array.from(groups.values(), (group) => (group.items.length > 1 ? group : { items: group.items }));
}
