/** A tree of files as plain data, and the ways in which the simulator compares two of them. */
import { createHash } from 'node:crypto';

/** What a path is: `absent`, `folder`, `link to TARGET`, or a file's content as `SIZE bytes DIGEST`. */
export type State = string;

export const ABSENT = 'absent';
export const FOLDER = 'folder';
export const NO_BYTES: Buffer = Buffer.alloc(0);
export const EMPTY = stateOf(NO_BYTES);

/** The hard links of a file share one entry. */
export interface Entry {
  state: State;
  /** Set for a regular file. */
  bytes?: Buffer;
  ino?: number;
}

/** By path from the root, with no slash at either end. */
export type Tree = Map<string, Entry>;

export function stateOf(bytes: Buffer): State {
  return `${bytes.length} bytes ${createHash('sha1').update(bytes).digest('hex').slice(0, 12)}`;
}

export const fileOf = (bytes: Buffer): Entry => ({ state: stateOf(bytes), bytes });
export const linkTo = (target: string): Entry => ({ state: `link to ${target}` });
export const isContent = (state: State) => /^\d/.test(state);
export const stateAt = (tree: Tree, path: string) => tree.get(path)?.state ?? ABSENT;
export const isWithin = (path: string, top: string) => top === '' || path === top || path.startsWith(`${top}/`);
export const childOf = (folder: string, name: string) => (folder ? `${folder}/${name}` : name);

/** The folders above a path, outermost first. */
export function foldersAbove(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}

/** The first path at which two trees differ, in words. */
export function difference(found: Tree, expected: Tree): string | undefined {
  const path = [...expected.keys(), ...found.keys()].find((path) => stateAt(found, path) !== stateAt(expected, path));
  return path && `${path} is ${stateAt(found, path)}, and should be ${stateAt(expected, path)}`;
}

export function withWrite(bytes: Buffer, offset: number, data: Buffer): Buffer {
  const changed = Buffer.alloc(Math.max(bytes.length, offset + data.length));
  changed.set(bytes);
  changed.set(data, offset);
  return changed;
}
