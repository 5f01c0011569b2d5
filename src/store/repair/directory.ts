import { Directory } from '../directory.js';
import { pageKey } from '../keys.js';
import { type Key, keyNumber } from '../keys.js';
import { PAGE, type Page } from '../minor.js';
import { TEXT } from '../schema.js';
import type { Store } from '../store.js';

/** The search for pages ends this many numbers past the last that is known. */
const PAGES_MISSED = 2000;

function isSound(store: Store, key: Key): boolean {
  const seen = new Set<number>();
  const holds = (number: number, low: string, high: string | undefined): boolean => {
    const page = store.get(pageKey(key, number), PAGE);
    if (!page || seen.has(number)) return false;
    seen.add(number);
    const { keys, children } = page;
    if (children.length === 0) return keys.every((entry) => entry >= low && (high === undefined || entry < high));
    return children.every((child, i) => holds(child, i === 0 ? low : keys[i]!, keys[i + 1] ?? high));
  };
  return holds(0, '', undefined);
}

/** Rebuilds a directory from the pages that are left, unless it is sound. Returns whether it had to. */
export function repairDirectory(store: Store, key: Key, kind: 'ordered' | 'sequence' = 'ordered'): boolean {
  if (isSound(store, key)) return false;
  const root = store.get(key, PAGE);
  const pages = new Map<number, Page>();
  let last = root?.lastPage ?? store.lastPages.get(key) ?? 0;
  for (let number = 0; number <= last + PAGES_MISSED; number++) {
    const page = store.get(pageKey(key, number), PAGE);
    if (page) pages.set(number, page);
    if (page) last = Math.max(last, number);
  }
  store.transact(() => {
    for (const number of pages.keys()) store.delete(pageKey(key, number));
    const directory = new Directory(store, key, TEXT, true);
    directory.create();
    for (const { keys, values } of pages.values()) values.forEach((value, i) => directory.set(keys[i]!, value));
    if (kind === 'sequence')
      directory.lastNumber = Math.max(root?.lastNumber ?? 0, keyNumber(directory.floor('\xff')?.[0] ?? '\0'));
  });
  return true;
}
