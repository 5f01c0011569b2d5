import { hasPrograms } from '../report.js';
import { withScratch } from '../scratch.js';
import { openGit } from './git.js';
import { openPlain } from './plain.js';
import { openRcs } from './rcs.js';
import { openYore } from './yore.js';

/**
 * Ways to keep versions. `open(folder)` gives an archive with `insert(version)`, `retrieve(version)` and `kept`, the
 * folder that counts as its storage. It may have `finish` for work it has put off, `reopen` to follow that, and `close`.
 * Paths hold nothing that a shell would have to quote.
 */
export const METHODS = {
  plain: { label: 'Plain copies', open: openPlain },
  rcs: { label: 'RCS', programs: ['rcs', 'ci', 'co'], open: openRcs },
  git: { label: 'git', programs: ['git'], open: openGit },
  reverse: {
    label: 'yore, reverse',
    open: (folder) => openYore(folder, { method: 'reverse', 'source-buffer': 'off' }),
  },
  forward: { label: 'yore, forward', open: (folder) => openYore(folder, { method: 'forward' }) },
  buffer: {
    label: 'yore, reverse with source buffer',
    open: (folder) => openYore(folder, { method: 'reverse', 'source-buffer': 'on' }),
  },
};

export const usable = (names) => names.filter((name) => hasPrograms(METHODS[name].label, METHODS[name].programs));

export function withArchive(name, work) {
  return withScratch(async (folder) => {
    const archive = await METHODS[name].open(folder);
    try {
      return await work(archive);
    } finally {
      await archive.close?.();
    }
  });
}
