/**
 * An image lists its device's hard links as the states of a name log that no folder has, for the reason that jumps.ts
 * gives. Each state's name is a path, and paths with the same `since` are one file.
 */
import { changedState, UNUSED } from '../../volume/api/types.js';
import type { Name } from '../../volume/file-system.js';
import { bytesOf } from '../../volume/paths.js';
import { type ImageState, keyOf } from './records.js';

export const LINKS_NAME_LOG = 5;

/** An undefined `ino` says that the path is no longer a hard link. */
export function linkAsState(path: Name, ino: number | undefined): ImageState {
  const state = ino === undefined ? undefined : changedState(UNUSED, { since: ino });
  return { nameLog: LINKS_NAME_LOG, name: bytesOf(path), time: 0, state };
}

/** The paths of each file. Some of them may have been deleted since. */
export function linksIn(states: Iterable<ImageState>): Iterable<Name[]> {
  const files = new Map<number, Name[]>();
  for (const { name, state } of states)
    if (state && !files.get(state.since)?.push(keyOf(name))) files.set(state.since, [keyOf(name)]);
  return files.values();
}
