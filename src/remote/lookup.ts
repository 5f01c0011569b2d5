/** Finds one version of one file on a remote, with no store. */
import { YoreError } from '../errors.js';
import type { Name } from '../volume/file-system.js';
import { archiveOf, type AsOf, ledgerOf, type NameState } from '../volume/ledgers.js';
import { isFile } from '../volume/modes.js';
import { namesIn, textOf } from '../volume/paths.js';
import { notATime, parseTime } from '../volume/times.js';
import type { Catalog } from './catalog.js';
import { type ImageVersion, keyOf } from './format/records.js';
import { contentOf, winnerOf } from './format/siblings.js';
import type { Image } from './image.js';

export interface Wanted {
  /** A time or a tag. */
  readonly at?: Name;
  /** A number, `latest` or `previous`. */
  readonly version?: Name;
  readonly device?: string;
}

export interface Found {
  readonly content: Buffer;
  readonly mode: number;
}

function versionsAt(image: Image, path: Name, moment: number): ImageVersion[] {
  const names = namesIn(path);
  let folder: AsOf | undefined = { node: image.device.root, until: moment };
  let archive: AsOf | undefined;
  for (const name of names) {
    const state: NameState | undefined = folder && image.stateAt(folder.node, name, folder.until);
    if (!folder || !state || (moment < Infinity && state.gone)) return [];
    [archive, folder] = [archiveOf(state, folder.until), ledgerOf(state, folder.until)];
  }
  const { node = 0, until = 0 } = archive ?? {};
  return image.versionsOf(node).filter(({ version }) => version && version.time <= until);
}

function momentOf(image: Image, at: Name): number {
  const moment = image.tags.find(({ name }) => keyOf(name) === at)?.time ?? parseTime(at, Date.now() * 1000);
  if (moment === undefined) throw notATime(textOf(at));
  return moment;
}

/** With nothing asked for, it is what the file now holds, or last held. Numbers and tags are one device's. */
export function lookUp(catalog: Catalog, path: Name, { at, version: label, device }: Wanted): Found {
  const image = catalog.imageOf(device);
  const current = image.device.syncs ? winnerOf(catalog.paths.get(namesIn(path).join('/')) ?? []) : undefined;
  if ((at ?? label ?? device) === undefined && current && isFile(current))
    return { content: contentOf(current), mode: current.mode };
  if (!image.completedBy) image.takeUnfinished();
  const versions = versionsAt(image, path, at === undefined ? Infinity : momentOf(image, at));
  const found =
    label === undefined || label === 'latest' || label === 'previous'
      ? versions.at(label === 'previous' ? -2 : -1)
      : versions.find(({ number }) => number === Number(/^(\d+)(_|$)/.exec(label)?.[1]));
  if (found?.version) return { content: found.content, mode: found.version.mode };
  const [first, last] = [versions[0]?.number, versions.at(-1)?.number];
  const known = first ? `Its versions run from ${first} to ${last}.` : "Give a file's path from the top of the volume.";
  throw new YoreError('ENOENT', `The remote has no such version of ${textOf(path)}.\n${known}`);
}
