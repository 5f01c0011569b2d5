import type { Database } from '../database/database.js';
import { CELL_PREFIX, type Key, numberKey, parsePageKey, ROOT_PAGE } from '../keys.js';

/** Yields the pages of each directory that has lost its root page, in rising order, so the last one is its highest. */
export async function* rootlessPages(database: Database): AsyncGenerator<[directory: Key, page: number]> {
  let root: Key | undefined;
  // In the order of keys, a directory's pages follow its root.
  for await (const keys of database.keys(numberKey(0), CELL_PREFIX)) {
    for (const [directory, number] of keys.map(parsePageKey)) {
      if (number === ROOT_PAGE) root = directory;
      else if (directory !== root) yield [directory, number];
    }
  }
}
