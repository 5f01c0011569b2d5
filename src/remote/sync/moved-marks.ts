/** After a pull has renamed a folder, moves what sync knows of each path in it to the new path. */
import { sameBytes } from '../../archive/extents.js';
import { unlessUnreadable } from '../../store/damage.js';
import { NO_BYTES } from '../../store/schema.js';
import type { Name } from '../../volume/file-system.js';
import { isFile } from '../../volume/modes.js';
import { bytesOf } from '../../volume/paths.js';
import { type Mark, shapeOf, type Update } from '../format/records.js';
import { contentOf, isDeletion, merged, winnerOf } from '../format/siblings.js';
import { Hints } from '../state/hints.js';
import type { RemoteState, SyncedPath } from '../state/remote-state.js';
import type { Replica } from '../state/replica.js';
import { markOf, observe, sameMark } from './observe.js';

const PATHS_AT_ONCE = 100;

/**
 * Finishes the renames that `followMoves` has begun, and returns how many paths they moved. It can be interrupted
 * anywhere. A push must call it first, or it would take the rename for the user's own.
 */
export async function finishMoves({ remoteState, slicer }: Replica): Promise<number> {
  const hints = new Hints(remoteState);
  let count = 0;
  for (const move of hints.begunMoves()) {
    const { from, to, hasHistory } = move;
    const paths = remoteState.syncedFrom(from);
    for (let isDone = false; !isDone; await slicer.pause()) {
      remoteState.volume.records.transact(() => {
        for (let left = PATHS_AT_ONCE; left > 0; left--) {
          const next = paths.next();
          if (next.done) return void (isDone = true);
          const [path, { siblings, mark }] = next.value;
          if (!mark) continue;
          const newPath = to + path.slice(from.length);
          const id = syncedContent(remoteState, { siblings, mark });
          const deletion = leave(remoteState, path, siblings);
          arrive(remoteState, newPath, hasHistory ? markAfterMerge(remoteState, newPath, mark) : mark, id, deletion);
          count++;
        }
      });
    }
    hints.endMove(move);
  }
  return count;
}

/** The blob id of what a file held when it was last synced. A clone has no siblings yet, and asks its history. */
function syncedContent(remoteState: RemoteState, { siblings, mark }: SyncedPath): Buffer | undefined {
  const winner = winnerOf(siblings);
  if (winner) return isFile(winner) ? contentOf(winner) : undefined;
  const version = mark?.archive ? remoteState.volume.historyRecords.archives.get(mark.archive, mark.number) : undefined;
  return version && remoteState.idOf(version.content);
}

/** Records that an old path is gone. If that is what its incoming updates say, settles them and returns the deletion. */
function leave(remoteState: RemoteState, path: Name, before: readonly Update[]): Update | undefined {
  const incoming = remoteState.incoming(path);
  const siblings = incoming.reduce((all, [, update]) => merged(all, update), before);
  const winner = winnerOf(siblings);
  const isSettled = winner !== undefined && isDeletion(winner);
  remoteState.setSynced(path, { siblings: isSettled ? siblings : before, mark: undefined });
  if (!isSettled) return undefined;
  for (const [key] of incoming) remoteState.inbox.delete(key);
  return winner;
}

/**
 * Gives a new path the mark of the old one, so that it does not count as changed here. Its update is settled if it says
 * just what the path holds, which is the content `id`. Other updates stay in the inbox, to be applied as usual.
 */
function arrive(remoteState: RemoteState, path: Name, mark: Mark, id?: Buffer, deletion?: Update): void {
  const { inbox } = remoteState;
  const incoming = remoteState.incoming(path);
  const before = remoteState.synced(path).siblings;
  const siblings = incoming.reduce((all, [, update]) => merged(all, update), before);
  const [first, ...later] = incoming;
  if (first && later.length === 0 && siblings.length === 1 && isShownBy(first[1], mark, id)) {
    inbox.delete(first[0]);
    return remoteState.setSynced(path, { siblings, mark });
  }
  remoteState.setSynced(path, { siblings: before, mark });
  if (first) {
    // The update of a new path lists the file's whole history, and here it has that already, up to its present content.
    const [key, update] = first;
    const known = update.saves.findLastIndex(({ content }) => id?.equals(content));
    if (known > 0) inbox.set(key, { ...update, saves: update.saves.slice(known) });
  } else if (deletion) {
    // The other device removed this path from the folder, so the deletion of the old path stands for the new one too.
    remoteState.addIncoming({ ...deletion, path: bytesOf(path), movedTo: NO_BYTES });
  }
}

function isShownBy(update: Update, mark: Mark, id: Buffer | undefined): boolean {
  if (isFile(update) && !id?.equals(contentOf(update))) return false;
  return sameMark(mark, markOf(shapeOf(update), mark.archive, mark.number, update.saves.at(-1)?.mtime));
}

/**
 * A folder that takes a name with a history of its own merges the two, which can make a file's content a version of
 * another archive. Returns the file's new mark then, unless the file has changed.
 */
function markAfterMerge({ volume }: RemoteState, path: Name, mark: Mark): Mark {
  const seen = observe(volume, path);
  if (!seen?.mark || !sameMark(mark, markOf(seen.shape, mark.archive, mark.number, seen.mtime))) return mark;
  const [old, now] = [mark, seen.mark].map(
    ({ archive, number }) => archive && volume.historyRecords.archives.get(archive, number)?.content,
  );
  const isSame = old === now || (old && now && unlessUnreadable(() => sameBytes(volume.contents, old, now)));
  return isSame ? seen.mark : mark;
}
