import { type Key, minorKey } from '../../store/keys.js';

// The strings in this file are stored, so they never change, even where the code has another word for the thing.

/** The stack that holds this layer's minor nodes. */
const STACK = 2;
/** The fixed node that holds what belongs to no one inode. */
const SHARED_NODE = 3;

/** The inodes that a recovery has to look at: those open with no name, or holding something that is no version yet. */
export const UNFINISHED: Key = minorKey(SHARED_NODE, STACK, 'unsettled');
export const TAGS: Key = minorKey(SHARED_NODE, STACK, 'tags');
export const SETTINGS: Key = minorKey(SHARED_NODE, STACK, 'settings');
export const CLOCK_JUMPS: Key = minorKey(SHARED_NODE, STACK, 'jumps');
export const HOLDS: Key = minorKey(SHARED_NODE, STACK, 'holds');
export const SUBSCRIBERS: Key = minorKey(SHARED_NODE, STACK, 'followers');
export const OPERATIONS: Key = minorKey(SHARED_NODE, STACK, 'operations');
/** The operation that made each content. */
export const MAKERS: Key = minorKey(SHARED_NODE, STACK, 'makers');
export const DEPENDENCIES: Key = minorKey(SHARED_NODE, STACK, 'dependencies');

export const inodeKey = (ino: number): Key => minorKey(ino, STACK);
/** A folder's directory of names. */
export const entriesKey = (ino: number): Key => minorKey(ino, STACK, 'e');
/** A folder's reference link to its name log. */
export const nameLogLinkKey = (ino: number): Key => minorKey(ino, STACK, 'h');
/** A file's directory of hard links beyond its first name. */
export const linksKey = (ino: number): Key => minorKey(ino, STACK, 'k');
export const nameLogKey = (nameLog: number): Key => minorKey(nameLog, STACK, 'l');
/** A name log's directory of names over time. */
export const timelineKey = (nameLog: number): Key => minorKey(nameLog, STACK, 't');
/** One of the saves of a burst, which has a node of its own. */
export const loggedSaveKey = (writeLog: number, index: number): Key => minorKey(writeLog, STACK, `q${index}`);
export const subscriptionKey = (subscriber: number): Key => minorKey(subscriber, STACK, 'o');
export const operationKey = (operation: number): Key => minorKey(operation, STACK, 'r');
