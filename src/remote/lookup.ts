/** Finds one version of one file on a remote, with no store. */
import { YoreError } from '../errors.js';
import { type ChangeTest, momentAgo, momentAt, timeAfter, timeAt } from '../volume/clock-jumps.js';
import { wallMicros } from '../os/clock.js';
import type { Name } from '../volume/file-system.js';
import { archiveOf, type AsOf, nameLogOf, type NameState } from '../volume/api/types.js';
import { isFile } from '../volume/modes.js';
import { namesIn, textOf } from '../volume/paths.js';
import { notATime, readTime } from '../volume/times.js';
import { versionName } from '../volume/version-names.js';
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
  /** Set if retention may have dropped the version of that moment, so that an earlier one stands in. */
  readonly approximate?: boolean;
}

function versionsAt(image: Image, path: Name, moment: number): ImageVersion[] {
  const names = namesIn(path);
  let folder: AsOf | undefined = { node: image.device.root, until: moment };
  let archive: AsOf | undefined;
  for (const name of names) {
    const state: NameState | undefined = folder && image.stateAt(folder.node, name, folder.until);
    if (!folder || !state || (moment < Infinity && state.gone)) return [];
    [archive, folder] = [archiveOf(state, folder.until), nameLogOf(state, folder.until)];
  }
  const { node = 0, until = 0 } = archive ?? {};
  return image.versionsOf(node).filter(({ version }) => version && version.time <= until);
}

/** The moment that a tag or a time names on the image's device. */
export function momentOf(image: Image, path: Name, at: Name): number {
  const tag = image.tags.find(({ name }) => keyOf(name) === at);
  if (tag) return tag.time;
  const spec = readTime(at);
  if (!spec) throw notATime(textOf(at));
  const jumps = image.jumps();
  const last = jumps.at(-1);
  // Assume that the device's clock has not jumped since its last push, and that it agrees with ours.
  const clock = { jumps, now: Math.max(wallMicros(), last ? timeAfter(last) : 0) + (last?.offset ?? 0) };
  if ('ago' in spec) return spec.ago === 0 ? Number.MAX_SAFE_INTEGER : momentAgo(clock, spec.ago);
  const saves = versionsAt(image, path, Infinity).map(({ number, version }) => ({ number, moment: version!.time }));
  const name = namesIn(path).at(-1) ?? '';
  const named = saves.find(
    ({ number, moment }) => versionName(name, number, timeAt(jumps, moment)) === spec.versionName,
  );
  const changed: ChangeTest = (from, to) => saves.some(({ moment }) => from <= moment && moment <= to);
  return named?.moment ?? momentAt(clock, spec, changed);
}

/** Whether the version after this one has been dropped. */
function precedesGap(image: Image, { archive, number }: ImageVersion): boolean {
  const next = image.versionsOf(archive).find((other) => other.number > number);
  return next !== undefined && (next.number > number + 1 || !next.version);
}

/**
 * Finds the wanted version of a file. With no `at`, `version` or `device`, that is the file's current or last content.
 * Version numbers and tags are those of one device.
 */
export async function lookUp(catalog: Catalog, path: Name, { at, version: label, device }: Wanted): Promise<Found> {
  const image = catalog.imageOf(device);
  // For one file, a first push that never finished is better than none.
  if (!image.completedBy) await catalog.settle(image.device.id);
  const current = image.device.syncs ? winnerOf(catalog.paths.get(namesIn(path).join('/')) ?? []) : undefined;
  if ((at ?? label ?? device) === undefined && current && isFile(current))
    return { content: contentOf(current), mode: current.mode };
  if (!image.completedBy) image.applyUnfinished();
  const moment = at === undefined ? Infinity : momentOf(image, path, at);
  const versions = versionsAt(image, path, moment);
  const found =
    label === undefined || label === 'latest' || label === 'previous'
      ? versions.at(label === 'previous' ? -2 : -1)
      : versions.find(({ number }) => number === Number(/^(\d+)(_|$)/.exec(label)?.[1]));
  if (found?.version) {
    const approximate =
      at !== undefined && !image.tags.some(({ time }) => time === moment) && precedesGap(image, found);
    return { content: found.content, mode: found.version.mode, ...(approximate && { approximate }) };
  }
  if ((at ?? label) === undefined)
    throw new YoreError(
      'ENOENT',
      `The remote has no file or folder ${textOf(path)}.\nGive a path from the top of the volume.`,
    );
  const [first, last] = [versions[0]?.number, versions.at(-1)?.number];
  const known = first ? `Its versions run from ${first} to ${last}.` : 'Give a path from the top of the volume.';
  throw new YoreError('ENOENT', `The remote has no such version of ${textOf(path)}.\n${known}`);
}
