/**
 * The hidden names that a file has while it is incomplete. They derive from its own name, so a later run finds them.
 */
import { createHash } from 'node:crypto';
import type { Name } from '../volume/file-system.js';

const DIGITS = 24;
const WORK_NAME = new RegExp(`^\\.yore-(partial|new)-[0-9a-f]{${DIGITS}}$`);

const tagOf = (name: Name): string => createHash('sha256').update(name, 'latin1').digest('hex').slice(0, DIGITS);

/** The name of a file that is being updated in place. */
export const recoveryName = (name: Name): Name => `.yore-partial-${tagOf(name)}`;

/** The name of a file that is being made beside the one that it will replace. */
export const temporaryName = (name: Name): Name => `.yore-new-${tagOf(name)}`;

export const isWorkName = (name: Name): boolean => WORK_NAME.test(name);
