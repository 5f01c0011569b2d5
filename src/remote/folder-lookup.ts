/**
 * Finds a folder on a remote, with no store. It always comes from one device's image, since that is of one moment. The
 * latest update of each path would not do: it could pair one device's database with another's journal.
 */
import { type AsOf, nameLogOf } from '../volume/api/types.js';
import type { Name } from '../volume/file-system.js';
import { isFolder } from '../volume/modes.js';
import { joinPath, namesIn } from '../volume/paths.js';
import { readTime } from '../volume/times.js';
import { type Catalog, describeDevice, type DeviceInfo } from './catalog.js';
import { LINKS_NAME_LOG } from './format/links.js';
import { type ImageState, keyOf } from './format/records.js';
import { isKnownTo } from './format/siblings.js';
import { type ImageNode, ImageTree, lastAdditionBelow } from './image-tree.js';
import type { Image } from './image.js';
import type { TemporaryIndex } from './index/temporary-index.js';
import { momentOf, type Wanted } from './lookup.js';

export interface FoundFolder {
  readonly path: Name;
  readonly tree: ImageTree;
  readonly top: ImageNode;
  /** Set if the folder has been deleted or moved away, so that `tree` is of a moment before that. */
  readonly isDeleted?: boolean;
}

/**
 * Finds the folder at a path, as it was `at` a time, or else as it is or last was. With no `device`, it comes from the
 * last device to have pushed of those that know the path. Returns undefined if the path is no folder's.
 */
export async function lookUpFolder(
  catalog: Catalog,
  given: Name,
  { at, device }: Wanted,
): Promise<FoundFolder | undefined> {
  const path = namesIn(given).join('/');
  for (const image of device === undefined ? catalog.latestImages() : [catalog.imageOf(device)]) {
    if (at !== undefined && !readTime(at) && !image.tags.some(({ name }) => keyOf(name) === at)) continue;
    if (!image.completedBy) image.applyUnfinished();
    const asked = at === undefined ? Infinity : momentOf(image, path, at);
    const tree = new ImageTree(image, asked < Number.MAX_SAFE_INTEGER ? asked : Infinity);
    if (path === '') return { path, tree, top: tree.top() };
    const { states, until, isPresent } = statesOfPath(image, path, tree.moment);
    const last = states.at(-1);
    if (!last || (at !== undefined && !isPresent)) continue;
    if (!isFolder(last.state!)) return undefined;
    if (isPresent) return { path, tree, top: tree.nodeOf(last) };
    const present = states.findLast(({ state }) => !state!.gone && isFolder(state!));
    const inside = nameLogOf(last.state!, last.state!.gone ? last.time : until);
    if (!present || !inside) continue;
    const before = new ImageTree(image, Math.max(present.time, await lastAdditionBelow(image, inside, catalog.index)));
    return { path, tree: before, top: before.nodeOf(present), isDeleted: true };
  }
  return undefined;
}

/** Whether a path from the top exists in a tree. */
export function isPresentAt({ image, moment }: ImageTree, path: Name): boolean {
  return statesOfPath(image, path, moment).isPresent;
}

/** The devices with changes in a folder of the last push that the folder's own device had not pulled by then. */
export async function devicesAhead(catalog: Catalog, { path, tree }: FoundFolder): Promise<DeviceInfo[]> {
  const source = tree.image.completedBy ?? tree.image.device;
  if (!source.syncs || tree.moment < Infinity || catalog.images.size === 1) return [];
  const ahead = new Set<number>();
  for await (const [, siblings] of catalog.paths.entries(path && `${path}/`))
    for (const update of siblings) if (!isKnownTo(source, update)) ahead.add(update.device);
  return [...ahead].flatMap((other) => catalog.images.get(other) ?? []).map(describeDevice);
}

/**
 * Returns a function to call with each file of the folder, by its path from there. It gives the first such path that is
 * a hard link to the same file, which may be the path itself. An image knows only the links of its last push.
 */
export async function hardLinksIn(
  index: TemporaryIndex,
  { tree, path: top }: FoundFolder,
): Promise<(path: Name, node: ImageNode) => Name> {
  const [inodes, firstNames] = [index.rows(), index.rows()];
  for (const { name, state } of tree.moment === Infinity ? tree.image.eachStateOf(LINKS_NAME_LOG) : []) {
    inodes.set(keyOf(name), String(state!.since));
    await index.pause();
  }
  return (path, { state: { mode, uid, gid }, content }) => {
    const ino = inodes.get(joinPath(top, path));
    if (ino === undefined) return path;
    // Only files that are alike are joined, so that a record which is out of date cannot change what a path holds.
    const key = [ino, mode, uid, gid, keyOf(content)].join(' ');
    if (firstNames.get(key) === undefined) firstNames.set(key, path);
    return firstNames.get(key)!;
  };
}

/**
 * The states of a path's last name up to `moment`, also in folders that are gone. `until` is the moment up to which the
 * name's folder had that path.
 */
function statesOfPath(
  image: Image,
  path: Name,
  moment: number,
): { states: ImageState[]; until: number; isPresent: boolean } {
  let folder: AsOf | undefined = { node: image.device.root, until: moment };
  let [states, until, isPresent, isInFolder]: [ImageState[], number, boolean, boolean] = [[], moment, true, true];
  for (const name of namesIn(path)) {
    if (!folder) return { states: [], until, isPresent: false };
    ({ until } = folder);
    states = image.statesOfName(folder.node, name).filter(({ time }) => time <= until);
    const state = states.at(-1)?.state;
    isPresent &&= isInFolder && state?.gone === false;
    isInFolder = state !== undefined && isFolder(state);
    folder = state && nameLogOf(state, until);
  }
  return { states, until, isPresent };
}
