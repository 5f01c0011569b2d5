/** Says which local changes are edits, and sends with each the files that tell other devices which set it is from. */
import { EMPTY } from '../../../archive/contents.js';
import { unlessUnreadable } from '../../../store/damage.js';
import type { Name } from '../../../volume/file-system.js';
import { checkoutOf, type GitFile, isTransient } from '../../../volume/git-files.js';
import { isFile } from '../../../volume/modes.js';
import { joinPath } from '../../../volume/paths.js';
import type { Mark } from '../../format/records.js';
import { winnerOf } from '../../format/siblings.js';
import type { RemoteState } from '../../state/remote-state.js';
import { sendAgain, staleMark } from '../../state/renewal.js';
import { ABSENT, type Observation, observe, sameMark } from '../observe.js';
import { CACHE_SUFFIX, databasePathOf, isLiveDatabase, logPathsOf } from './database-files.js';
import { gitFileAt } from './git-files.js';
import { stageTheSame } from './git-index.js';

const isToResend = (mark: Mark | undefined): boolean => sameMark(mark, staleMark());

/** Makes the next push, or the one under way, send a path. It queues the path only once, so that a cut comes to an end. */
export function resend(remoteState: RemoteState, path: Name): void {
  if (!isToResend(remoteState.synced(path).mark))
    remoteState.volume.records.transact(() => sendAgain(remoteState, path));
}

/**
 * For a push that cannot read the contents of some paths: tells which others must wait with them, because other devices
 * would get half of a set.
 */
export function waitsWith(remoteState: RemoteState, unread: readonly Name[]): (path: Name) => boolean {
  const setOf = (path: Name): Name | undefined => {
    const git = gitFileAt(remoteState, path);
    if (git) return git.role === 'other' ? undefined : `${git.repository}/`;
    return isLiveDatabase(remoteState.volume, databasePathOf(path)) ? databasePathOf(path) : undefined;
  };
  const sets = new Set(unread.flatMap((path) => setOf(path) ?? []));
  return (path) => sets.size > 0 && sets.has(setOf(path) ?? '');
}

/** Whether a path is a lock, a cache or an empty log, which for sync is the same as no file. */
function countsAsAbsent(remoteState: RemoteState, path: Name, git = gitFileAt(remoteState, path)): boolean {
  if (git) return isTransient(git.name);
  const { volume } = remoteState;
  const database = databasePathOf(path);
  const live = database === path ? undefined : volume.trees.find(path);
  if (!live || !isFile(live) || !(path.endsWith(CACHE_SUFFIX) || live.content === EMPTY)) return false;
  return isLiveDatabase(volume, database);
}

/** Whether git has only refreshed the stat data in an index since that had the mark `before`. */
function isRefreshedIndex({ volume }: RemoteState, git?: GitFile, now?: Mark, before?: Mark): boolean {
  if (!git || git.name !== `${checkoutOf(git.name)}index` || !now || !before || isToResend(before)) return false;
  const [a, b] = [now, before].map(({ archive, number }) =>
    unlessUnreadable(() => {
      const version = archive ? volume.historyRecords.archives.get(archive, number) : undefined;
      return version && volume.contents.bytes(version.content);
    }),
  );
  return a !== undefined && b !== undefined && stageTheSame(a, b);
}

/** Whether a path, as `observe` has seen it, has an edit that is not pushed. */
export function isEdited(remoteState: RemoteState, path: Name, { mark }: Observation): boolean {
  const before = remoteState.synced(path).mark;
  if (sameMark(mark, before)) return false;
  const git = gitFileAt(remoteState, path);
  if (countsAsAbsent(remoteState, path, git)) return before !== undefined;
  return !isRefreshedIndex(remoteState, git, mark, before);
}

export interface Edit extends Observation {
  /**
   * Set if the edit could break its set when it arrives without the others. An entry cannot be taken back, so such an
   * edit goes in the last entry of a push, when it is known which contents can be read.
   */
  readonly goesLast?: boolean;
}

/**
 * For a push, which has seen that a path's mark has changed. Returns what to send, or undefined if the change is no
 * edit. It also queues the paths that must be in the same push:
 *
 * - For a database, the database and both of its logs, whether they exist or not. So concurrent edits of any two of
 *   them conflict in all three, and each device's siblings make up a whole database.
 * - For a repository, HEAD. Its version vector then tells which of the other devices' changes this one had seen.
 */
export function toSend(remoteState: RemoteState, path: Name, changed: Observation): Edit | undefined {
  const { volume } = remoteState;
  const { siblings, mark: before } = remoteState.synced(path);
  const git = gitFileAt(remoteState, path);
  const isAbsent = countsAsAbsent(remoteState, path, git);
  if (isAbsent && !before) return undefined;
  const seen = isAbsent ? { shape: ABSENT, time: changed.time, mark: undefined } : changed;
  if (git) {
    // The mark moves on, since retention may drop the version that the old one names.
    if (isRefreshedIndex(remoteState, git, seen.mark, before))
      return void remoteState.setSynced(path, { siblings, mark: seen.mark });
    const isNewObject = git.role === 'object' && seen.mark !== undefined;
    const isHarmless = isAbsent || isNewObject;
    const head = joinPath(git.repository, 'HEAD');
    // A HEAD that is yet to be sent goes by itself, and one that has never existed must not go as a deletion.
    if (!isHarmless && path !== head && remoteState.synced(head).siblings.length > 0) resend(remoteState, head);
    // A repository may have any number of objects, so they go ahead if they are added, or if all of it is removed.
    const goesAhead = isNewObject || git.role === 'other' || !volume.trees.find(git.repository);
    return goesAhead ? seen : { ...seen, goesLast: true };
  }
  const database = databasePathOf(path);
  if (path.endsWith(CACHE_SUFFIX)) return seen;
  if (!isLiveDatabase(volume, database)) {
    // A log that lost a conflict must not outlive the database that it lost to.
    for (const log of siblings.length > 1 ? logPathsOf(path) : [])
      if (remoteState.synced(log).siblings.length > 1) resend(remoteState, log);
    return seen;
  }
  const members = [database, ...logPathsOf(database)];
  for (const member of members) if (member !== path) resend(remoteState, member);
  return { ...seen, time: lastWrite(remoteState, database), goesLast: true };
}

/**
 * The time of the last write to a database or its logs, which decides a conflict. A program that only reads a database
 * still moves its log into it. That keeps the old time, so that it does not win over another device's write.
 */
function lastWrite(remoteState: RemoteState, database: Name): number {
  const { volume } = remoteState;
  const logs = logPathsOf(database);
  const times = logs.map((log) => {
    const seen = countsAsAbsent(remoteState, log) ? undefined : observe(volume, log);
    return seen?.mark ? seen.time : 0;
  });
  const synced = winnerOf(remoteState.synced(database).siblings);
  if (synced && times.every((time) => time === 0) && logs.some((log) => isUsedUp(remoteState, log))) return synced.time;
  return Math.max(observe(volume, database)?.time ?? 0, ...times);
}

/** Whether a log that was synced has had nothing written to it since. Every write to a database starts in its log. */
function isUsedUp(remoteState: RemoteState, log: Name): boolean {
  const { archives } = remoteState.volume.historyRecords;
  const { archive = 0, number = 0 } = remoteState.synced(log).mark ?? {};
  if (!archive) return false;
  const later = [...archives.versions(archive, number + 1)];
  return archives.lastNumber(archive) === number + later.length && later.every(([, { content }]) => content === EMPTY);
}
