/** The keys under which the volume stores its records. docs/format.md lists them all. */
import { type Key, minorKey } from '../../store/keys.js';

// The strings in this file are stored, so they never change, even where the code has another word for the thing.

/** The stack that holds this layer's minor nodes. */
export const VOLUME_STACK = 2;
/** The fixed node that holds the records of the volume as a whole. */
const SHARED_NODE = 3;

/** The set of inodes that recovery must look at: those with no name, or with a save that is not finished. */
export const UNFINISHED: Key = minorKey(SHARED_NODE, VOLUME_STACK, 'unsettled');
export const TAGS: Key = minorKey(SHARED_NODE, VOLUME_STACK, 'tags');
export const SETTINGS: Key = minorKey(SHARED_NODE, VOLUME_STACK, 'settings');
export const CLOCK_JUMPS: Key = minorKey(SHARED_NODE, VOLUME_STACK, 'jumps');
export const HOLDS: Key = minorKey(SHARED_NODE, VOLUME_STACK, 'holds');
export const SUBSCRIBERS: Key = minorKey(SHARED_NODE, VOLUME_STACK, 'followers');
export const OPERATIONS: Key = minorKey(SHARED_NODE, VOLUME_STACK, 'operations');
/** The operation that made each content. */
export const MAKERS: Key = minorKey(SHARED_NODE, VOLUME_STACK, 'makers');
export const DEPENDENCIES: Key = minorKey(SHARED_NODE, VOLUME_STACK, 'dependencies');
export const JOBS: Key = minorKey(SHARED_NODE, VOLUME_STACK, 'jobs');
/** The names that each job touched. */
export const JOB_NAMES: Key = minorKey(SHARED_NODE, VOLUME_STACK, 'touched');

export const inodeKey = (ino: number): Key => minorKey(ino, VOLUME_STACK);
/** A folder's directory of names. */
export const entriesKey = (ino: number): Key => minorKey(ino, VOLUME_STACK, 'e');
/** A folder's reference link to its name log. */
export const nameLogLinkKey = (ino: number): Key => minorKey(ino, VOLUME_STACK, 'h');
/** A file's directory of hard links beyond its first name. */
export const linksKey = (ino: number): Key => minorKey(ino, VOLUME_STACK, 'k');
export const nameLogKey = (nameLog: number): Key => minorKey(nameLog, VOLUME_STACK, 'l');
/** A name log's directory of names over time. */
export const timelineKey = (nameLog: number): Key => minorKey(nameLog, VOLUME_STACK, 't');
/** One `LoggedSave` in a file's write log (see `CoalescedWrites`). The write log is a node of its own. */
export const loggedSaveKey = (writeLog: number, index: number): Key => minorKey(writeLog, VOLUME_STACK, `q${index}`);
export const subscriptionKey = (subscriber: number): Key => minorKey(subscriber, VOLUME_STACK, 'o');
export const operationKey = (operation: number): Key => minorKey(operation, VOLUME_STACK, 'r');
