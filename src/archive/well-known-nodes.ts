import { type Key, minorKey } from '../store/keys.js';

/** The stack that holds this layer's minor nodes. */
const STACK = 1;
/** The fixed node that holds what belongs to no one archive. */
const SHARED_NODE = 2;

export const DIGESTS: Key = minorKey(SHARED_NODE, STACK, 'digests');
export const BACKLOG: Key = minorKey(SHARED_NODE, STACK, 'backlog');
export const LOOSE: Key = minorKey(SHARED_NODE, STACK, 'loose');
export const LARGE: Key = minorKey(SHARED_NODE, STACK, 'large');
export const PACKS: Key = minorKey(SHARED_NODE, STACK, 'packs');
export const CHUNKS: Key = minorKey(SHARED_NODE, STACK, 'chunks');

/** An archive is a node whose default minor node in this stack is its sequence of versions. */
export function versionsKey(archive: number): Key {
  return minorKey(archive, STACK);
}

/** The control that joins a literal content to a neighbouring cluster. */
export function joinKey(content: number): Key {
  return minorKey(content, STACK, 'j');
}

/** The numbers of this layer's view modules. */
export const DELTA_MODULE = 1;
export const COMPRESSED_MODULE = 2;
export const PACK_MODULE = 3;
export const OPERATION_MODULE = 4;
export const EVICTED_MODULE = 5;
