/** Every feature, action and fault that a seed can choose. Add a new one here. */
import type { Action } from './action.js';
import { check, compact, holiday, readHistory, remount, wait } from './actions/daemon.js';
import { link, remove, rename, renameFolder, saveByRename, symlink } from './actions/names.js';
import { close, fsync, open, write } from './actions/open-files.js';
import { editBeneath, removeBeneath } from './actions/plain-copy.js';
import { checkRemote, clone, collect, pull, push } from './actions/remotes.js';
import { restoreFile, restoreTag, tag } from './actions/restoring.js';
import { prune, purge, purgeSecret, saveSecret, setMethod, setRule } from './actions/retention.js';
import { copy, patch, revise, save, sync, truncate } from './actions/saving.js';
import { purgeWork, twoWriters, undo } from './actions/undoing.js';
import { breakClock, correctClock } from './faults/clock.js';
import { crash, crashLater } from './faults/crashes.js';
import { heavyDamage, loseJournal, smallFault } from './faults/damage.js';
import { failDisk, repairDisk, setLossRate } from './faults/failures.js';
import { copyRemote, fillRemote, rollBackRemote, unplugRemote } from './faults/remote-failures.js';

/** With the share of seeds that have each. */
export const FEATURES = {
  background: 0.7,
  compaction: 0.6,
  'large files': 0.25,
  'open files': 0.5,
  renames: 0.6,
  links: 0.3,
  restore: 0.4,
  retention: 0.4,
  purge: 0.3,
  'plain copy': 0.4,
  remote: 0.4,
  'second device': 0.6,
  crashes: 0.5,
  'failing disk': 0.3,
  'bad network': 0.5,
  'clock jumps': 0.35,
  'small faults': 0.35,
  'heavy damage': 0.3,
  undo: 0.3,
};

export type Feature = keyof typeof FEATURES;

export const ACTIONS: Record<string, Action> = {
  ...{ save, revise, copy, patch, truncate, sync },
  ...{ open, write, fsync, close },
  ...{ remove, rename, saveByRename, renameFolder, link, symlink },
  ...{ remount, wait, holiday, compact, readHistory, check },
  ...{ tag, restoreTag, restoreFile },
  ...{ twoWriters, undo, purgeWork },
  ...{ setRule, setMethod, prune, purge, saveSecret, purgeSecret },
  ...{ editBeneath, removeBeneath },
  ...{ push, pull, collect, checkRemote, clone },
  ...{ crash, crashLater },
  ...{ failDisk, repairDisk, setLossRate },
  ...{ unplugRemote, fillRemote, copyRemote, rollBackRemote },
  ...{ breakClock, correctClock },
  ...{ smallFault, heavyDamage, loseJournal },
};
