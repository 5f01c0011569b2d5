/** Unpacks the frozen archive of format 1 into a sandbox. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { listingOf } from '../support/listing.js';
import { needsRoot } from '../support/programs.js';
import { newSandbox } from '../support/sandbox.js';

export const ARCHIVE = join(import.meta.dirname, 'format-1.tar.gz');
/** Saves that the opening of the store has to finish, and so stamps. */
const UNFINISHED = /^\.versions\/(borrowing|never-released)\.txt\//;

export async function thawed(context) {
  needsRoot(context);
  const sandbox = newSandbox();
  Object.assign(sandbox.env, { YORE_PASSPHRASE: 'format one' });
  await sandbox.sh(`tar -xzf ${ARCHIVE}`);
  const shown = (folder) => listingOf(sandbox.path(folder), UNFINISHED);
  const expected = (name) => readFileSync(sandbox.path(name), 'latin1').trimEnd().split('\n');
  const unmountLater = (folder) => sandbox.defer(() => sandbox.yore('unmount', folder));
  return { sandbox, shown, expected, unmountLater };
}
