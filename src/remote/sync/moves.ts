/**
 * A renamed folder travels as the deletion of each old path and the creation of each new one. The deletion of the folder
 * itself also says where it went. A device that follows that hint renames its own folder, which keeps the inodes and the
 * histories. One that does not still gets the same tree, path by path.
 */
import { unlessDamaged } from '../../store/damage.js';
import type { DirEntry, LiveNode } from '../../volume/api/types.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';
import type { Name } from '../../volume/file-system.js';
import { isFolder } from '../../volume/modes.js';
import { isBelow, joinPath, namesIn } from '../../volume/paths.js';
import { type Listing, walkInSlices } from '../../volume/walk.js';
import { keyOf, type Update } from '../format/records.js';
import { isDeletion, merged, winnerOf } from '../format/siblings.js';
import { Hints } from '../state/hints.js';
import type { RemoteState } from '../state/remote-state.js';
import type { Replica } from '../state/replica.js';
import { PULLER } from './incoming-path.js';
import { finishMoves } from './moved-marks.js';
import { observe, sameMark } from './observe.js';
import { isEdited } from './sets/edits.js';

/** The present path of the folder that last had `path`, if it still exists and has history. */
function presentPath({ trees, historyRecords }: VolumeApi, path: Name): Name | undefined {
  const nameLog = historyRecords.nameLookup.inside(namesIn(path));
  const ino = nameLog && historyRecords.nameLogs.get(nameLog.node).folder;
  const present = ino && trees.findInode(ino)?.nlink ? trees.pathOf(ino) : undefined;
  const dirent = present ? trees.direntOf(present) : undefined;
  return dirent && !trees.isIgnored(dirent) ? present : undefined;
}

/** For a push: where the folder that had `path` has gone, unless it only went along with the folder above it. */
export function movedTo(volume: VolumeApi, path: Name): Name | undefined {
  return unlessDamaged(() => {
    const names = namesIn(path);
    const name = names.pop()!;
    const [to, above] = [presentPath(volume, path), presentPath(volume, names.join('/'))];
    return to === path || (above !== undefined && to === joinPath(above, name)) ? undefined : to;
  });
}

/** The update that a path will show once its incoming ones are applied. Undefined if it has none. */
function incomingWinner(
  remoteState: RemoteState,
  path: Name,
  { siblings } = remoteState.synced(path),
): Update | undefined {
  const updates = remoteState.incoming(path).map(([, update]) => update);
  return updates.length > 0 ? winnerOf(updates.reduce(merged, siblings)) : undefined;
}

/** Where the incoming updates take the folder at `from`, which may have been renamed several times. */
function destinationOf(remoteState: RemoteState, from: Name): Name | undefined {
  const passed = new Set<Name>();
  for (let path = from; !passed.has(path);) {
    passed.add(path);
    const winner = incomingWinner(remoteState, path);
    if (winner && isFolder(winner)) return isBelow(path, from) ? undefined : path;
    if (!winner?.movedTo.length) break;
    path = keyOf(winner.movedTo);
  }
  return undefined;
}

/**
 * Renames the folders that the inbox says were renamed, and returns how many paths moved. Call it before the inbox is
 * applied. `pullPath` applies the updates of one path.
 */
export async function followMoves(replica: Replica, pullPath: (path: Name) => Promise<void>): Promise<number> {
  const { remoteState, slicer } = replica;
  const { trees } = remoteState.volume;
  const hints = new Hints(remoteState);
  let moved = await finishMoves(replica);
  const pending = new Map<Name, Name>();
  // Backwards, so that a folder leaves before the one that it was in does.
  for (const from of hints.paths('move').reverse()) {
    const to = destinationOf(remoteState, from);
    if (to) pending.set(from, to);
    await slicer.pause();
  }
  const awaited = new Set(pending.values());
  for (let before = Infinity; pending.size < before;) {
    before = pending.size;
    for (const [from, to] of pending) {
      const above = namesIn(to).map((_, i, names) => names.slice(0, i).join('/'));
      const missing = above.filter((path) => !trees.find(path));
      if (missing.some((path) => awaited.has(path))) continue;
      for (const path of missing) if (isFolder(incomingWinner(remoteState, path) ?? { mode: 0 })) await pullPath(path);
      if (await rename(replica, from, to)) moved += await finishMoves(replica);
      pending.delete(from);
      awaited.delete(to);
    }
  }
  await hints.clear('move', slicer);
  return moved;
}

/**
 * Checks that the incoming updates delete all of a folder, and that nothing in it has changed here or is being written.
 * If so, returns its ignored entries. A change during the check is safe: it is later pushed under the new path.
 */
async function ignoredIfAllLeaves(
  { remoteState, slicer }: Replica,
  top: LiveNode,
  path: Name,
): Promise<DirEntry[] | undefined> {
  const { volume } = remoteState;
  const { trees } = volume;
  const ignored: DirEntry[] = [];
  const options = { path, children: ({ node }: { node: LiveNode }): Listing<LiveNode> => trees.children(node) };
  for await (const visit of walkInSlices(top, options, slicer)) {
    const dirent = visit.parent && { folder: visit.parent.node.ino, name: visit.name };
    const seen = observe(volume, visit.path, dirent);
    if (!seen && dirent && trees.isIgnored(dirent)) {
      ignored.push(dirent);
      visit.skip();
      continue;
    }
    const synced = remoteState.synced(visit.path);
    if (!seen?.ino || trees.isBeingWritten(seen.ino)) return undefined;
    if (!sameMark(seen.mark, synced.mark) && isEdited(remoteState, visit.path, seen)) return undefined;
    const winner = incomingWinner(remoteState, visit.path, synced);
    // With no mark and no edit it is a lock or a cache, which no device sends.
    if (winner ? !isDeletion(winner) || winner.withdrawn : synced.mark) return undefined;
    for (const name of isFolder(visit.node) ? remoteState.syncedNames(visit.path) : []) {
      if (!trees.at({ folder: visit.node.ino, name })) return undefined;
      await slicer.pause();
    }
  }
  return ignored;
}

/** Rolls a rename back. */
class ChangesWhatIsIgnored extends Error {}

/** Renames a folder if that gives what its updates would, path by path. Returns whether it did. */
async function rename(replica: Replica, from: Name, to: Name): Promise<boolean> {
  const { remoteState } = replica;
  const { trees, changes, editor, historyRecords } = remoteState.volume;
  const folder = trees.find(from);
  if (!folder || !isFolder(folder) || trees.find(to) || remoteState.synced(to).mark) return false;
  const ignored = await ignoredIfAllLeaves(replica, folder, from);
  const [source, target] = [trees.direntOf(from), trees.direntOf(to)];
  if (!ignored || !source || trees.at(source)?.ino !== folder.ino || !target || trees.at(target)) return false;
  const { nameLogs } = historyRecords;
  const hasHistory = nameLogs.state(nameLogs.of(target.folder), target.name).nameLog !== 0;
  try {
    changes.asOwnChange(() =>
      editor.edit({ program: PULLER, continues: true }, (tree) => {
        tree.rename(source, target);
        // Another device's rename must not make this one push what it ignores, or ignore what it has synced.
        if (trees.isIgnored(target) || ignored.some((dirent) => trees.at(dirent) && !trees.isIgnored(dirent)))
          throw new ChangesWhatIsIgnored();
        new Hints(remoteState).beginMove({ from, to, hasHistory });
      }),
    );
  } catch (error) {
    if (error instanceof ChangesWhatIsIgnored) return false;
    throw error;
  }
  return true;
}
