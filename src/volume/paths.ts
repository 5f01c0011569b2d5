/** Paths within a volume: names from its root, joined by slashes. The root is ''. */
import type { Name } from './file-system.js';

export function namesIn(path: Name): Name[] {
  return path.split('/').filter((name) => name !== '' && name !== '.');
}

export function joinPath(folder: Name, name: Name): Name {
  return folder === '' ? name : `${folder}/${name}`;
}

/** Whether `path` is `folder` or lies below it. */
export function isBelow(path: Name, folder: Name): boolean {
  return folder === '' || path === folder || path.startsWith(`${folder}/`);
}

export function bytesOf(name: Name): Buffer {
  return Buffer.from(name, 'latin1');
}

/** A name as text, for a message. */
export function textOf(name: Name): string {
  return Buffer.from(name, 'latin1').toString();
}
