import type { Background } from '../../archive/background/background.js';
import type { Progress } from '../../async/progress.js';
import { codeOf, YoreError } from '../../errors.js';
import { TimeSlicer } from '../../async/time-slicer.js';
import { setAside } from '../../store/repair/salvage.js';
import { purgeLossLists } from '../check/losses.js';
import type { Name } from '../file-system.js';
import type { Reached } from '../history/history-walk.js';
import { wasOrdinary } from '../history/temporary-names.js';
import type { Inode } from '../records/inodes.js';
import { OPERATION_HOLDS } from '../records/operations.js';
import type { Parts } from '../parts.js';
import { isBelow, textOf } from '../paths.js';
import { ErasedContents } from './erased-contents.js';
import { KeptFiles, type KeptInfo } from './kept-files.js';
import { isKnownPath, type NameIn, scan } from './purge-scan.js';
import { PurgedOperations } from './purged-operations.js';
import { type FormerName, liveFiles } from './unversioned-files.js';

export type { KeptInfo };

export interface PurgeReport {
  readonly versions: number;
  /** How many recorded commands are erased too, because they read or wrote an erased file. */
  readonly operations: number;
  readonly kept: KeptInfo[];
  /** Copies of damaged parts of the store, which a repair left and which may hold the bytes too. */
  readonly setAside: string[];
}

export interface PurgeOptions {
  readonly dryRun?: boolean;
  readonly progress?: Progress;
  /** Called in the transaction that erases the versions. */
  readonly onErase?: () => void;
}

/** A lazy `flatMap`, which also covers items that are added while it is being read. */
function* flatMapped<T, U>(items: Iterable<T>, map: (item: T) => U[]): Generator<U> {
  for (const item of items) yield* map(item);
}

function unlessFull(error: unknown): void {
  if (codeOf(error) !== 'ENOSPC') throw error;
}

/**
 * Erases the history at or below a path, so that no file of the store holds its bytes. Tags do not protect it. A path
 * without history may have left bytes too: in operations, in holds, and in space that is freed but not yet rewritten.
 */
export class Purge {
  private readonly slicer: TimeSlicer;
  private readonly erased: ErasedContents;
  private readonly kept: KeptFiles;
  /** The archives of all files that exist. */
  private readonly liveArchives = new Set<number>();
  /** The archives of temporary names that `.versions` lists, and that are erased with the path. */
  private readonly erasedTemporaries = new Set<number>();
  private versions = 0;

  constructor(
    private readonly parts: Parts,
    private readonly background: Background,
    private readonly path: Name,
  ) {
    this.slicer = new TimeSlicer(parts.store, background.signal);
    this.erased = new ErasedContents(parts.archives.contents, this.slicer);
    this.kept = new KeptFiles(parts, this.erased, this.slicer);
  }

  async run({ dryRun = false, progress, onErase }: PurgeOptions): Promise<PurgeReport> {
    const { store, nameLogs } = this.parts;
    // Copies are found by digest, and the background computes the digests of new versions. On a full disk it may fail
    // to write packs, but digests need no space.
    if (!dryRun) await this.background.finish(progress).catch(unlessFull);

    const live = await liveFiles(this.parts, this.path, this.slicer);
    const operations = await this.findOperations(live);
    for (const content of operations?.unversionedInputs ?? []) await this.erased.hash(content);
    if (!dryRun) await operations?.materializeKept(this.slicer);

    // From here to the end of the transaction nothing may change, so that no file starts to use an erased version.
    const { all, within, belongsElsewhere, erasedNames, formerNames } = scan(this.parts, this.path);
    const isKnown = isKnownPath(this.parts, this.path) || formerNames.length > 0 || !!operations?.numbers.size;
    for (const { fate, node } of all) if (fate === 'live') this.liveArchives.add(node);
    for (const [path, content] of live) this.keepCurrent(path, content);
    store.transact(() => {
      for (const found of within) if (found.kind === 'archive') this.erase(found, belongsElsewhere(found), dryRun);
      for (const former of formerNames) this.eraseFormer(former, dryRun);
      for (const content of operations?.unversionedInputs ?? []) this.erased.add(content);
      if (dryRun) return;
      for (const { nameLog, name, isTemporary } of formerNames) if (isTemporary) erasedNames.push([nameLog, name]);
      this.eraseTemporaries(all, erasedNames);
      this.checkNotOpen();
      onErase?.();
      operations?.remove();
      this.releaseHolds();
      operations?.checkNoneNeeded();
      const forgotten = erasedNames.filter(([nameLog, inner]) => nameLogs.state(nameLog, inner).gone);
      for (const [nameLog, inner] of forgotten) nameLogs.forget(nameLog, inner);
      this.parts.openJobs.erase(forgotten.map(([nameLog, name]) => ({ nameLog, name })));
    });
    if (!dryRun) {
      await this.background.finish(progress, 'erase');
      purgeLossLists(store.folder, this.path, store.disk);
    }
    // Reported only after erasing freed space, since the path may have been a file that earlier ignore rules covered.
    if (!isKnown) throw new YoreError('ENOENT', `${textOf(this.path)} has no history`);
    await this.kept.findSharers(
      ({ node, fate, path }) =>
        this.erasedTemporaries.has(node) || (dryRun && (fate === 'temporary' || isBelow(path, this.path))),
    );
    await this.kept.findHeldInputs(operations?.numbers);
    return {
      versions: this.versions,
      operations: operations?.numbers.size ?? 0,
      kept: this.kept.list(),
      setAside: setAside(store.folder),
    };
  }

  private async findOperations(live: ReadonlyMap<Name, number>): Promise<PurgedOperations | undefined> {
    if (this.parts.operations.isEmpty) return undefined;
    const { all, within, belongsElsewhere, formerNames } = scan(this.parts, this.path);
    const archives = [
      ...within.filter((found) => found.kind === 'archive' && !belongsElsewhere(found)).map(({ node }) => node),
      ...formerNames.filter(({ isTemporary }) => isTemporary).map(({ archive }) => archive),
    ];
    const scope = { path: this.path, archives, live: new Set(live.values()), all };
    return PurgedOperations.find(this.parts, scope, this.slicer);
  }

  private keepCurrent(path: Name, content: number): void {
    this.kept.addCurrent(path);
    this.erased.spare(content);
  }

  /**
   * Erases a former name's versions if it was only a temporary name. Otherwise `findSharers` reports that it keeps
   * them.
   */
  private eraseFormer({ archive, contents, isTemporary }: FormerName, dryRun: boolean): void {
    const { archives } = this.parts;
    if (!isTemporary) return contents.forEach((content) => this.erased.add(content));
    for (const [number, { content }] of [...archives.versions(archive)]) {
      this.erased.add(content);
      this.versions++;
      if (!dryRun) archives.remove(archive, number);
    }
    this.erasedTemporaries.add(archive);
  }

  /**
   * Erases an archive's versions but for a live file's current one. One that `belongsElsewhere` is only added to
   * `erased`.
   */
  private erase({ node, path }: Reached, belongsElsewhere: boolean, dryRun: boolean): void {
    const { archives } = this.parts;
    const versions = [...archives.versions(node)];
    const current = this.liveArchives.has(node) && !belongsElsewhere ? versions.pop() : undefined;
    if (current) this.keepCurrent(path, current[1].content);
    for (const [, { content }] of versions) this.erased.add(content);
    if (belongsElsewhere) return;
    // A deleted file that was synced since has a content of its own, which may copy from an erased one.
    if (!dryRun && this.parts.writers.holdsDeletedFrom(node)) throw this.stillOpen();
    this.versions += versions.length;
    for (const [number] of dryRun ? [] : versions) archives.remove(node, number);
  }

  /**
   * A file that was saved by rename is also a version of its temporary name, which `.versions` does not list. Erases
   * those versions, following renames backwards from `targets`.
   */
  private eraseTemporaries(all: readonly Reached[], targets: readonly NameIn[]): void {
    const { nameLogs, archives } = this.parts;
    const keyOf = (nameLog: number, name: Name): string => `${nameLog}/${name}`;
    const moves = new Map<string, { from: string; archive: number; after: number; until: number }[]>();
    for (const { node } of all.filter(({ kind }) => kind === 'nameLog')) {
      for (const [name, last] of nameLogs.states({ node, until: Infinity })) {
        let after = 0;
        if (wasOrdinary(nameLogs, { node, until: Infinity }, name, last)) continue;
        for (const [until, state] of nameLogs.changes(node, name)) {
          const { gone, movedTo, movedName, archive, archiveUntil } = state;
          if (!gone) continue;
          const [to, move] = [
            keyOf(movedTo, movedName.toString('latin1')),
            { from: keyOf(node, name), archive, after, until },
          ];
          // A name that is in use again is listed, and so are the versions of the ordinary files that had it before.
          const isKept = !last.gone && wasOrdinary(nameLogs, { node, until }, name, state);
          if (archive && !archiveUntil && !isKept && !moves.get(to)?.push(move)) moves.set(to, [move]);
          after = until;
        }
      }
    }
    const reached = new Set(targets.map(([nameLog, name]) => keyOf(nameLog, name)));
    for (const { from, archive, after, until } of flatMapped(reached, (key) => moves.get(key) ?? [])) {
      reached.add(from);
      const first = (archives.latest(archive, after)?.[0] ?? 0) + 1;
      // The last version may be that of a file which has the temporary name now.
      const current = this.liveArchives.has(archive) ? archives.latest(archive)?.[0] : undefined;
      for (const [number, { content }] of [...archives.versions(archive, first, until)]) {
        if (number === current) continue;
        this.erased.add(content);
        archives.remove(archive, number);
      }
    }
  }

  /**
   * Releases the contents that nothing but holds keep. Any may be a version of the path, erased now or pruned earlier.
   */
  private releaseHolds(): void {
    const { holds, store } = this.parts;
    const counts = new Map<number, number>();
    for (const [, content] of holds.entries()) counts.set(content, (counts.get(content) ?? 0) + 1);
    const onlyHeld = new Set(
      [...counts].filter(([node, count]) => store.findContent(node)?.tally.pins === count).map(([node]) => node),
    );
    for (const [key, content] of holds.entries())
      if (onlyHeld.has(content) && !key.startsWith(OPERATION_HOLDS)) holds.set(key, undefined);
  }

  private checkNotOpen(): void {
    const { inodes } = this.parts;
    const holds = ({ nlink, content }: Inode): boolean => nlink === 0 && this.erased.has(content);
    if (inodes.unfinished().some((ino) => holds(inodes.get(ino)))) throw this.stillOpen();
  }

  private stillOpen(): YoreError {
    return new YoreError(
      'EBUSY',
      `A program still has ${textOf(this.path)}, or a deleted file in it, open. Close it and purge again.`,
    );
  }
}
