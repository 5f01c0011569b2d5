import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** The paper's FS-none: a folder for each file, and in it a file for each version. */
export function openPlain(folder) {
  return {
    kept: folder,
    insert({ path, number, bytes }) {
      if (number === 1) mkdirSync(join(folder, path), { recursive: true });
      writeFileSync(join(folder, path, `${number}`), bytes);
    },
    retrieve: ({ path, number }) => readFileSync(join(folder, path, `${number}`)),
  };
}
