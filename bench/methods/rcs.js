import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { startShell } from '../shell.js';

/** The paper's RCS-l: one lineage for each file, without strict locking. */
export function openRcs(folder) {
  const shell = startShell(folder);
  return {
    kept: join(folder, 'rcs'),
    async insert({ path, number, bytes }) {
      if (number === 1) {
        mkdirSync(join(folder, 'rcs', dirname(path)), { recursive: true });
        await shell.run(`rcs -q -i -U -kb -t-. rcs/${path},v`);
      }
      writeFileSync(join(folder, basename(path)), bytes);
      await shell.run(`ci -q -f -m. -wbench ${basename(path)} rcs/${path},v`);
    },
    retrieve: ({ path, number }) => shell.output(`co -q -p1.${number} rcs/${path},v`),
    close: shell.close,
  };
}
