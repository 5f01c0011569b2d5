/** Names that differ in the source, but collide on a disk that ignores case or Unicode normalization. */
import fs from 'node:fs';
import { YoreError } from '../errors.js';
import { type Folder, splitPath } from '../plain/folder.js';
import type { Name } from '../volume/file-system.js';
import { textOf } from '../volume/paths.js';
import type { Entry } from './entries.js';
import { temporaryName } from './work-names.js';

const fold = (name: Name): string => textOf(name).normalize().toUpperCase().toLowerCase();

/**
 * For each entry that such a disk may take for an earlier one, all such names in order. A folder's entries lie
 * together.
 */
export function lookAlikes(entries: readonly Entry[]): Map<Entry, readonly Name[]> {
  const found = new Map<Entry, readonly Name[]>();
  const seen = new Map<string, Name[]>();
  let folder = '';
  for (const entry of entries) {
    const [above, name] = splitPath(entry.path);
    if (above !== folder) seen.clear();
    folder = above;
    // Bytes that are not UTF-8 have no case, and would all fold to one character.
    const key = fold(name);
    if (key.includes('\uFFFD')) continue;
    const group = seen.get(key) ?? [];
    seen.set(key, group);
    if (group.push(name) > 1) found.set(entry, group);
  }
  return found;
}

/** Throws if `folder` cannot hold `name` beside those before it in `group`. Disks differ, so this tries it out. */
export async function checkDistinct(folder: Folder, name: Name, group: readonly Name[]): Promise<void> {
  const earlier = group.slice(0, group.indexOf(name));
  const listed = new Set(folder.status(name) && folder.names());
  if (listed.has(name) && earlier.every((other) => listed.has(other))) return;
  const trial = temporaryName(name);
  const clear = (): void => fs.rmSync(folder.at(trial), { recursive: true, force: true });
  clear();
  fs.mkdirSync(folder.at(trial), 0o700);
  try {
    const twin = await folder.within(trial, (inner) => {
      fs.writeFileSync(inner.at(name), '', { flag: 'wx' });
      return earlier.find((other) => inner.status(other));
    });
    if (twin !== undefined) throw new YoreError('EEXIST', `the destination's disk takes it for ${textOf(twin)}`);
  } finally {
    clear();
  }
}

/** Such a disk may list a wanted file under another spelling, which is then no extra. */
export function extrasIn(folder: Folder, wanted: ReadonlySet<Name>): Name[] {
  const names = new Set(folder.names());
  const respelt = new Set([...wanted].filter((name) => !names.has(name) && folder.status(name)).map(fold));
  return [...names].filter((name) => !wanted.has(name) && !respelt.has(fold(name)));
}
