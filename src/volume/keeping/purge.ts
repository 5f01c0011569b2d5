import type { Background, Progress } from '../../archive/background/background.js';
import { EMPTY } from '../../archive/contents.js';
import { codeOf, YoreError } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import { Pacer } from '../../store/pacer.js';
import { setAside } from '../../store/salvage.js';
import { nodesWith } from '../check/census.js';
import type { Name } from '../file-system.js';
import { type Reached, walkHistory } from '../history-walk.js';
import type { Inode } from '../inodes.js';
import type { AsOf } from '../ledgers.js';
import { isFile, isFolder } from '../modes.js';
import { OPERATION_HOLDS } from '../operations.js';
import type { Parts } from '../parts.js';
import { isBelow, namesIn, textOf } from '../paths.js';
import { inodeKey } from '../places.js';
import { ErasedContents } from './erased-contents.js';
import { PurgedOperations } from './purged-operations.js';
import { type FormerName, formerNames, liveFiles, wouldBeUntracked } from './unversioned-files.js';

export interface KeptInfo {
  readonly path: Name;
  /** `current`: the file still exists. `same`: another file or history holds an erased version. `part`: it holds some of one. */
  readonly reason: 'current' | 'same' | 'part';
}

export interface PurgeReport {
  readonly versions: number;
  /** The recorded commands that go too, because they read or wrote what is erased. */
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

type NameIn = readonly [ledger: number, name: Name];

interface Survey {
  /** All of history, and the part of it at or below the path. */
  readonly all: Reached[];
  readonly within: Reached[];
  /** Whether something of that part is another name's now. */
  readonly isAnothers: (found: Reached) => boolean;
  /** The names whose history goes. */
  readonly places: NameIn[];
  /** Names elsewhere whose files were renamed to the path, and have no versions there. */
  readonly formers: FormerName[];
}

/** Sees what is added to `items` meanwhile. */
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
  private readonly pacer: Pacer;
  private readonly erased: ErasedContents;
  private readonly kept = new Map<Name, KeptInfo['reason']>();
  /** The archives of live files, and the contents that those being purged keep. */
  private readonly isLive = new Set<number>();
  private readonly currents = new Set<number>();
  /** The archives of the listed temporary names that go too. */
  private readonly temporaries = new Set<number>();
  private versions = 0;

  constructor(
    private readonly parts: Parts,
    private readonly background: Background,
    private readonly path: Name,
  ) {
    this.pacer = new Pacer(parts.store, background.signal);
    this.erased = new ErasedContents(parts.archives.contents, this.pacer);
  }

  async run({ dryRun = false, progress, onErase }: PurgeOptions): Promise<PurgeReport> {
    const { store, ledgers } = this.parts;
    // Equal contents are known by their digests, which new versions do not have yet. Those take no room, unlike packs.
    if (!dryRun) await this.background.finish(progress).catch(unlessFull);

    const live = await liveFiles(this.parts, this.path, this.pacer);
    const operations = await this.findOperations(live);
    for (const content of operations?.unversionedInputs ?? []) await this.erased.hash(content);
    if (!dryRun) await operations?.spare(this.pacer);

    // From here to the end of the transaction nothing may change, so that no file takes up a version being erased.
    const { all, within, isAnothers, places, formers } = this.survey();
    const isKnown = this.isKnown() || formers.length > 0 || !!operations?.numbers.size;
    for (const { fate, node } of all) if (fate === 'live') this.isLive.add(node);
    for (const [path, content] of live) this.keepCurrent(path, content);
    store.transact(() => {
      for (const found of within) if (found.kind === 'archive') this.erase(found, isAnothers(found), dryRun);
      for (const former of formers) this.eraseFormer(former, dryRun);
      for (const content of operations?.unversionedInputs ?? []) this.noteUnlessCurrent(content);
      if (dryRun) return;
      for (const { ledger, name, isTemporary } of formers) if (isTemporary) places.push([ledger, name]);
      this.eraseTemporaries(all, places);
      this.checkNotOpen();
      onErase?.();
      operations?.remove();
      this.releaseHolds();
      operations?.checkNoneNeeded();
      for (const [ledger, inner] of places) if (ledgers.state(ledger, inner).gone) ledgers.forget(ledger, inner);
    });
    if (!dryRun) await this.background.finish(progress, 'erase');
    // Only now, since it may have been a file that was ignored by rules that have changed since.
    if (!isKnown) throw new YoreError('ENOENT', `${textOf(this.path)} has no history`);
    await this.findSharers(dryRun);
    await this.findHeldInputs(operations?.numbers);
    const kept = Array.from(this.kept, ([path, reason]) => ({ path, reason })).sort((a, b) =>
      a.path < b.path ? -1 : 1,
    );
    return {
      versions: this.versions,
      operations: operations?.numbers.size ?? 0,
      kept,
      setAside: setAside(store.folder),
    };
  }

  /** Where the path's history is, if it has any. The root has no name. */
  private locate(): { folder: AsOf; name: Name | undefined } | undefined {
    const { past } = this.parts;
    const names = namesIn(this.path);
    const name = names.pop();
    const folder = past.inside(names);
    return folder && (name === undefined || past.ofName(folder, name)) ? { folder, name } : undefined;
  }

  /** Whether the path has a history, exists, or has a reason to have no history. If not, it is probably mistyped. */
  private isKnown(): boolean {
    return !!this.locate() || !!this.parts.trees.find(this.path) || wouldBeUntracked(this.parts, this.path);
  }

  private survey(): Survey {
    const { ledgers } = this.parts;
    const { folder, name } = this.locate() ?? {};
    const all = [...walkHistory(ledgers)];
    const elsewhere = new Set(
      all.filter(({ isOwned, path }) => isOwned && !isBelow(path, this.path)).map(({ node }) => node),
    );
    const path = namesIn(this.path).slice(0, -1).join('/');
    const within = folder ? [...walkHistory(ledgers, undefined, { ledger: folder.node, name, path })] : [];
    const isAnothers = ({ node, hasMoved }: Reached): boolean =>
      hasMoved || elsewhere.has(node) || folder?.until !== Infinity;
    const inner = within.filter((found) => found.kind === 'ledger' && !isAnothers(found)).map(({ node }) => node);
    const places = inner.flatMap((node) =>
      Array.from(ledgers.states({ node, until: Infinity }), ([each]): NameIn => [node, each]),
    );
    if (name !== undefined && folder?.until === Infinity) places.push([folder.node, name]);
    return { all, within, isAnothers, places, formers: formerNames(this.parts, all, this.purgedNames(inner)) };
  }

  /** Tells whether a name in a ledger is at or below the path. `inner` leaves out the ledgers of ignored folders. */
  private purgedNames(inner: readonly number[]): (ledger: number, name: Name) => boolean {
    const { ledgers, trees, past } = this.parts;
    const ledgerAt = (path: Name): number | undefined => {
      const node = unlessDamaged(() => trees.find(path));
      return node?.ino && isFolder(node) ? ledgers.of(node.ino) : undefined;
    };
    const names = namesIn(this.path);
    const last = names.pop();
    const former = past.inside(names);
    const parent = ledgerAt(names.join('/')) ?? (former?.until === Infinity ? former.node : undefined);
    const inside = new Set([...inner, ledgerAt(this.path)]);
    return (ledger, name) => {
      if (ledger === parent) return name === last || last === undefined;
      // The parents of deleted folders' ledgers can form a loop, and a set is iterated over each only once.
      const chain = new Set([ledger]);
      for (const node of chain) {
        if (inside.has(node)) return true;
        if (node) chain.add(ledgers.get(node).parent);
      }
      return false;
    };
  }

  private async findOperations(live: ReadonlyMap<Name, number>): Promise<PurgedOperations | undefined> {
    if (this.parts.operations.isEmpty) return undefined;
    const { all, within, isAnothers, formers } = this.survey();
    const archives = [
      ...within.filter((found) => found.kind === 'archive' && !isAnothers(found)).map(({ node }) => node),
      ...formers.filter(({ isTemporary }) => isTemporary).map(({ archive }) => archive),
    ];
    const scope = { path: this.path, archives, live: new Set(live.values()), all };
    return PurgedOperations.find(this.parts, scope, this.pacer);
  }

  private keepCurrent(path: Name, content: number): void {
    this.kept.set(path, 'current');
    this.currents.add(content);
  }

  private noteUnlessCurrent(content: number): void {
    if (!this.currents.has(content)) this.erased.add(content);
  }

  /** A name that was more than a temporary one keeps its history, and `findSharers` names it. */
  private eraseFormer({ archive, contents, isTemporary }: FormerName, dryRun: boolean): void {
    const { archives } = this.parts;
    if (!isTemporary) return contents.forEach((content) => this.erased.add(content));
    for (const [number, { content }] of [...archives.versions(archive)]) {
      this.noteUnlessCurrent(content);
      this.versions++;
      if (!dryRun) archives.remove(archive, number);
    }
    this.temporaries.add(archive);
  }

  /** A history that is another name's now is only noted. */
  private erase({ node, path }: Reached, isAnothers: boolean, dryRun: boolean): void {
    const { archives } = this.parts;
    const versions = [...archives.versions(node)];
    const current = this.isLive.has(node) && !isAnothers ? versions.pop() : undefined;
    if (current) this.keepCurrent(path, current[1].content);
    for (const [, { content }] of versions) this.erased.add(content);
    if (isAnothers) return;
    this.versions += versions.length;
    for (const [number] of dryRun ? [] : versions) archives.remove(node, number);
  }

  /** A file that was saved by rename is also a version of the temporary name that it came from, which nobody sees. */
  private eraseTemporaries(all: readonly Reached[], targets: readonly NameIn[]): void {
    const { ledgers, archives } = this.parts;
    const keyOf = (ledger: number, name: Name): string => `${ledger}/${name}`;
    const moves = new Map<string, { from: string; archive: number; after: number; until: number }[]>();
    for (const { node } of all.filter(({ kind }) => kind === 'ledger')) {
      for (const [name, last] of ledgers.states({ node, until: Infinity })) {
        let after = 0;
        for (const [until, { gone, movedTo, movedName, archive, archiveUntil }] of last.ordinary
          ? []
          : ledgers.changes(node, name)) {
          if (!gone) continue;
          const [to, move] = [
            keyOf(movedTo, movedName.toString('latin1')),
            { from: keyOf(node, name), archive, after, until },
          ];
          if (archive && !archiveUntil && !moves.get(to)?.push(move)) moves.set(to, [move]);
          after = until;
        }
      }
    }
    const reached = new Set(targets.map(([ledger, name]) => keyOf(ledger, name)));
    for (const { from, archive, after, until } of flatMapped(reached, (key) => moves.get(key) ?? [])) {
      reached.add(from);
      const first = (archives.latest(archive, after)?.[0] ?? 0) + 1;
      // The last version may be that of a file which has the temporary name now.
      const current = this.isLive.has(archive) ? archives.latest(archive)?.[0] : undefined;
      for (const [number, { content }] of [...archives.versions(archive, first, until)]) {
        if (number === current) continue;
        this.noteUnlessCurrent(content);
        archives.remove(archive, number);
      }
    }
  }

  /** Whatever only holds keep may be a version of this history, erased now or pruned before. */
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
    if (!inodes.unsettled().some((ino) => holds(inodes.get(ino)))) return;
    throw new YoreError(
      'EBUSY',
      `A program still has ${textOf(this.path)}, or a deleted file in it, open. Close it and purge again.`,
    );
  }

  private check(path: Name, content: number): void {
    if (this.kept.get(path) === 'current' || this.kept.get(path) === 'same') return;
    if (this.erased.hasEqual(content)) this.kept.set(path, 'same');
    else if (this.erased.overlaps(content)) this.kept.set(path, 'part');
  }

  /** Finds the other files and histories that hold what was erased, or that are stored together with it. */
  private async findSharers(dryRun: boolean): Promise<void> {
    const { ledgers, archives, inodes } = this.parts;
    const { erased } = this;
    for (const { kind, node, path, fate } of walkHistory(ledgers)) {
      if (kind !== 'archive' || this.temporaries.has(node)) continue;
      if (dryRun && (fate === 'temporary' || isBelow(path, this.path))) continue;
      for (const [, { content }] of archives.versions(node)) this.check(path, content);
      await this.pacer.pause();
    }
    for (const ino of await nodesWith(this.parts, inodeKey)) {
      const { content = EMPTY } = inodes.find(ino) ?? {};
      if (erased.mayEqual(content)) await erased.hash(content);
      const inode = inodes.find(ino);
      const isSharer = inode && (erased.hasEqual(inode.content) || (inode.unkept && erased.overlaps(inode.content)));
      if (isSharer && isFile(inode) && inode.nlink > 0) this.check(inodes.pathOf(ino), inode.content);
      await this.pacer.pause();
    }
  }

  /** Likewise for the inputs that other operations hold, and that no history lists: ignored files, and dropped versions. */
  private async findHeldInputs(removed?: ReadonlySet<number>): Promise<void> {
    const { operations, archives } = this.parts;
    for (const operation of operations.numbers().filter((number) => !removed?.has(number))) {
      for (const { path, archive, number, content } of operations.get(operation)?.inputs ?? []) {
        if (!operations.isHolding(operation, content) || (archive && archives.get(archive, number))) continue;
        if (this.erased.mayEqual(content)) await this.erased.hash(content);
        this.check(path.toString('latin1'), content);
      }
      await this.pacer.pause();
    }
  }
}
