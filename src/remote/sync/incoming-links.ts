/**
 * Makes hard links of files that have arrived separately. Only files that are alike in bytes and attributes are ever
 * joined, so a hint that is out of date cannot change what a path holds.
 */
import type { LiveNode, TreeEdit } from '../../volume/api/types.js';
import type { Name } from '../../volume/file-system.js';
import { isFile } from '../../volume/modes.js';
import { LINKS_NAME_LOG, linksIn } from '../format/links.js';
import { keyOf, type Update } from '../format/records.js';
import { countOf, winnerOf } from '../format/siblings.js';
import type { Image } from '../image.js';
import { Hints } from '../state/hints.js';
import type { RemoteState } from '../state/remote-state.js';
import type { Replica } from '../state/replica.js';
import { PULLER } from './incoming-path.js';

const winnerAt = (remoteState: RemoteState, path: Name): Update | undefined =>
  winnerOf(remoteState.synced(path).siblings);

/** Whether an update says that its path has become a copy of the file that it was a link to. */
const isSplit = (update: Update | undefined): update is Update => update?.linkedTo.equals(update.path) ?? false;

/** Follows the hints of the updates that have been applied. One that concerns a busy file waits for the next pull. */
export async function followLinks({ remoteState, slicer }: Replica): Promise<void> {
  const hints = new Hints(remoteState);
  // Splits go first, since a file that was split off may have got new links since.
  for (const splits of [true, false]) {
    for (const path of hints.paths('link')) {
      const winner = winnerAt(remoteState, path);
      if (isSplit(winner) === splits && follow(remoteState, path, winner)) hints.delete('link', path);
      await slicer.pause();
    }
  }
}

/** For a clone: joins the files that were hard links on the image's device, and are still alike. */
export async function linkAsInImage({ remoteState, slicer }: Replica, image: Image): Promise<void> {
  for (const paths of linksIn(image.statesOf(LINKS_NAME_LOG))) {
    let first: Name | undefined;
    for (const path of paths) {
      if (fileAt(remoteState, path) && !isSplit(winnerAt(remoteState, path))) join(remoteState, (first ??= path), path);
      await slicer.pause();
    }
  }
}

/** Returns false if the hint must wait. */
function follow(remoteState: RemoteState, path: Name, winner: Update | undefined): boolean {
  const { trees } = remoteState.volume;
  const other = winner?.linkedTo.length ? keyOf(winner.linkedTo) : undefined;
  const isBusy = (name: Name): boolean => {
    const file = fileAt(remoteState, name);
    return remoteState.incoming(name).length > 0 || (file !== undefined && trees.isBeingWritten(file.ino));
  };
  if (isBusy(path) || (other !== undefined && isBusy(other))) return false;
  if (!winner || other === undefined) return true;
  const theirs = winnerAt(remoteState, other);
  if (other === path) split(remoteState, path);
  else if (!isSplit(theirs) || countOf(theirs) <= countOf(winner)) join(remoteState, path, other);
  return true;
}

function fileAt({ volume: { trees } }: RemoteState, path: Name): LiveNode | undefined {
  const dirent = trees.direntOf(path);
  const live = dirent && trees.isRecorded(dirent) ? trees.at(dirent) : undefined;
  return live && isFile(live) ? live : undefined;
}

/**
 * The older inode takes all the names. After an edit that is the one which the names shared before, since a pull gives
 * each of them but the last a new one.
 */
function join(remoteState: RemoteState, first: Name, second: Name): void {
  const { trees, editor } = remoteState.volume;
  const [a, b] = [fileAt(remoteState, first), fileAt(remoteState, second)];
  if (!a || !b || a.ino === b.ino) return;
  const [kept, dropped] = a.ino < b.ino ? [a, b] : [b, a];
  const id = remoteState.idOf(kept.content);
  const content = id && remoteState.idOf(dropped.content)?.equals(id) ? dropped.content : kept.content;
  // Without updates, a clone has each name's time only to within a second.
  const mtime = remoteState.record.syncs ? kept.mtime : dropped.mtime;
  if (editor.difference(dropped, { ...kept, content, mtime }) !== 'none') return;
  edit(remoteState, (tree) => trees.direntsOf(dropped.ino).forEach((dirent) => tree.relink(dirent, kept.ino)));
}

function split(remoteState: RemoteState, path: Name): void {
  const file = fileAt(remoteState, path);
  if (!file || file.nlink < 2) return;
  const dirent = remoteState.volume.trees.direntOf(path)!;
  edit(remoteState, (tree) => {
    tree.remove(dirent);
    tree.create(dirent, file);
  });
}

function edit({ volume: { changes, editor } }: RemoteState, work: (tree: TreeEdit) => void): void {
  changes.asOwnChange(() => editor.edit({ program: PULLER, continues: true }, work));
}
