/** Paths as the user gives them and as the kernel knows them. A `Name` holds bytes; a plain string holds text. */
import { isUtf8 } from 'node:buffer';
import { readlinkSync } from 'node:fs';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { YoreError } from '../../errors.js';
import { ownArguments, workingFolder } from '../../os/own-process.js';
import type { Name } from '../../volume/file-system.js';
import { textOf } from '../../volume/paths.js';

export { textOf };

const MAX_LINKS = 40;

export function bytesOf(text: string): Name {
  return Buffer.from(text).toString('latin1');
}

export function isText(name: Name): boolean {
  return isUtf8(Buffer.from(name, 'latin1'));
}

/** The bytes of a command-line argument. Node has replaced those that are not UTF-8, but the kernel still has them. */
export function argumentBytes(argument: string): Name {
  if (!argument.includes('\uFFFD')) return bytesOf(argument);
  return ownArguments().find((original) => textOf(original) === argument) ?? bytesOf(argument);
}

/** Like realpath(3), but the path may be missing, or lead through a mount whose daemon is dead. */
export function realPath(path: Name): Name {
  let links = 0;
  const follow = (absolute: Name): Name => {
    if (dirname(absolute) === absolute) return '/';
    const candidate = join(follow(dirname(absolute)), basename(absolute));
    const target = linkTarget(candidate);
    if (target === undefined) return candidate;
    if (++links > MAX_LINKS) throw new YoreError('ELOOP', `${textOf(path)} leads into a loop of symbolic links.`);
    return follow(isAbsolute(target) ? target : `${dirname(candidate)}/${target}`);
  };
  return follow(isAbsolute(path) ? path : `${workingFolder()}/${path}`);
}

/** The real path of a mount point or a store, which reach Node's own functions and so must be text. */
export function realFolder(argument: string): string {
  if (argument === '') throw new YoreError('USAGE', 'A path is empty. Write . for the current folder.');
  const path = realPath(argumentBytes(argument));
  if (isText(path)) return textOf(path);
  throw new YoreError('EILSEQ', `The path ${textOf(path)} is not UTF-8. Choose another for a mount point or a store.`);
}

export function linkTarget(path: Name): Name | undefined {
  try {
    return readlinkSync(Buffer.from(path, 'latin1'), 'latin1');
  } catch {
    return undefined;
  }
}

/** Whether `path` is `folder` or lies below it. Both must be real paths. */
export function isWithin(path: string, folder: string): boolean {
  return path === folder || path.startsWith(folder === '/' ? folder : `${folder}/`);
}
