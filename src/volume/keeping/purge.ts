import type { Background, Progress } from '../../archive/background/background.js';
import { EMPTY } from '../../archive/contents.js';
import { deltaOf } from '../../archive/delta-view.js';
import { codeOf, YoreError } from '../../errors.js';
import { Pacer } from '../../store/pacer.js';
import { setAside } from '../../store/salvage.js';
import { nodesWith } from '../check/census.js';
import type { Name } from '../file-system.js';
import { type Reached, walkHistory } from '../history-walk.js';
import type { Inode } from '../inodes.js';
import type { AsOf } from '../ledgers.js';
import { isFile } from '../modes.js';
import { OPERATION_HOLDS } from '../operations.js';
import type { Parts } from '../parts.js';
import { isBelow, namesIn, textOf } from '../paths.js';
import { inodeKey } from '../places.js';
import { PurgedOperations } from './purged-operations.js';

export interface KeptInfo {
  readonly path: Name;
  /** `current`: the file still exists. `same`: another file or history holds an erased version. `part`: it holds some of one. */
  readonly reason: 'current' | 'same' | 'part';
}

export interface PurgeReport {
  readonly versions: number;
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

/** Sees what is added to `items` meanwhile. */
function* flatMapped<T, U>(items: Iterable<T>, map: (item: T) => U[]): Generator<U> {
  for (const item of items) yield* map(item);
}

function unlessFull(error: unknown): void {
  if (codeOf(error) !== 'ENOSPC') throw error;
}

/** Erases the history at or below a path, so that no file of the store holds its bytes. Tags do not protect it. */
export class Purge {
  private readonly pacer: Pacer;
  /** The contents of the erased versions, and their digests. */
  private readonly erased = new Set<number | string>();
  /** Those contents and all that they copied from. */
  private readonly involved = new Set<number>();
  private readonly kept = new Map<Name, KeptInfo['reason']>();
  /** The archives of live files, and the contents that those being purged keep. */
  private readonly isLive = new Set<number>();
  private readonly currents = new Set<number>();
  private versions = 0;

  constructor(
    private readonly parts: Parts,
    private readonly background: Background,
    private readonly path: Name,
  ) {
    this.pacer = new Pacer(parts.store, background.signal);
  }

  async run({ dryRun = false, progress, onErase }: PurgeOptions): Promise<PurgeReport> {
    const { store, ledgers, past } = this.parts;
    const names = namesIn(this.path);
    const name = names.pop();
    const folder = past.inside(names);
    if (!folder || (name !== undefined && !past.ofName(folder, name)))
      throw new YoreError('ENOENT', `${textOf(this.path)} has no history`);
    // Equal contents are known by their digests, which new versions do not have yet. Those take no room, unlike packs.
    if (!dryRun) await this.background.finish(progress).catch(unlessFull);

    const operations = dryRun ? undefined : this.operationsAt(folder, name);
    await operations?.spare(this.pacer);

    // From here to the end of the transaction nothing may change, so that no file takes up a version being erased.
    const { all, within, isAnothers } = this.survey(folder, name);
    for (const { fate, node } of all) if (fate === 'live') this.isLive.add(node);
    const places = within
      .filter((found) => found.kind === 'ledger' && !isAnothers(found))
      .flatMap(({ node }) => Array.from(ledgers.states({ node, until: Infinity }), ([inner]): NameIn => [node, inner]));
    if (name !== undefined && folder.until === Infinity) places.push([folder.node, name]);
    store.transact(() => {
      for (const found of within) if (found.kind === 'archive') this.erase(found, isAnothers(found), dryRun);
      if (dryRun) return;
      this.eraseTemporaries(all, places);
      this.checkNotOpen();
      onErase?.();
      operations?.remove();
      this.releaseHolds();
      operations?.checkNoneNeeded();
      for (const [ledger, inner] of places) if (ledgers.state(ledger, inner).gone) ledgers.forget(ledger, inner);
    });
    if (!dryRun) await this.background.finish(progress, 'erase');
    await this.findSharers(dryRun);
    const kept = Array.from(this.kept, ([path, reason]) => ({ path, reason })).sort((a, b) =>
      a.path < b.path ? -1 : 1,
    );
    return { versions: this.versions, kept, setAside: setAside(store.folder) };
  }

  /** All of history, the part of it at or below the path, and what of that part is another name's now. */
  private survey(
    folder: AsOf,
    name: Name | undefined,
  ): { all: Reached[]; within: Reached[]; isAnothers: (found: Reached) => boolean } {
    const { ledgers } = this.parts;
    const all = [...walkHistory(ledgers)];
    const elsewhere = new Set(
      all.filter(({ isOwned, path }) => isOwned && !isBelow(path, this.path)).map(({ node }) => node),
    );
    const path = namesIn(this.path).slice(0, -1).join('/');
    return {
      all,
      within: [...walkHistory(ledgers, undefined, { ledger: folder.node, name, path })],
      isAnothers: ({ node, hasMoved }) => hasMoved || elsewhere.has(node) || folder.until !== Infinity,
    };
  }

  private operationsAt(folder: AsOf, name: Name | undefined): PurgedOperations | undefined {
    if (this.parts.operations.isEmpty) return undefined;
    const { all, within, isAnothers } = this.survey(folder, name);
    const archives = within.filter((found) => found.kind === 'archive' && !isAnothers(found));
    return new PurgedOperations(
      this.parts,
      this.path,
      archives.map(({ node }) => node),
      all,
    );
  }

  /** A history that is another name's now is only noted. */
  private erase({ node, path }: Reached, isAnothers: boolean, dryRun: boolean): void {
    const { archives } = this.parts;
    const versions = [...archives.versions(node)];
    const current = this.isLive.has(node) && !isAnothers ? versions.pop() : undefined;
    if (current) this.kept.set(path, 'current');
    if (current) this.currents.add(current[1].content);
    for (const [, { content }] of versions) this.note(content);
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
        if (!this.currents.has(content)) this.note(content);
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

  private note(content: number): void {
    const { store } = this.parts;
    if (content === EMPTY) return;
    this.erased.add(content);
    const digest = store.findContent(content)?.tally.digest;
    if (digest?.length) this.erased.add(digest.toString('latin1'));
    for (const pending = [content]; pending.length > 0;) {
      const node = pending.pop()!;
      if (this.involved.has(node)) continue;
      this.involved.add(node);
      for (const source of this.sourcesOf(node)) pending.push(source);
    }
  }

  private isErased(content: number): boolean {
    return (
      this.erased.has(content) ||
      this.erased.has(this.parts.store.findContent(content)?.tally.digest.toString('latin1') ?? '')
    );
  }

  private sourcesOf(node: number): readonly number[] {
    return deltaOf(this.parts.store.findContent(node)?.data ?? { length: 0 })?.sources ?? [];
  }

  /** Finds the other files and histories that hold what was erased, or that are stored together with it. */
  private async findSharers(dryRun: boolean): Promise<void> {
    const { ledgers, archives, inodes } = this.parts;
    const touches = new Map<number, boolean>();
    const isTouched = (node: number): boolean => {
      if (!touches.has(node)) touches.set(node, this.involved.has(node) || this.sourcesOf(node).some(isTouched));
      return touches.get(node)!;
    };
    const check = (path: Name, content: number): void => {
      if (this.kept.get(path) === 'current' || this.kept.get(path) === 'same') return;
      if (this.isErased(content)) this.kept.set(path, 'same');
      else if (isTouched(content)) this.kept.set(path, 'part');
    };
    for (const { kind, node, path, fate } of walkHistory(ledgers)) {
      if (kind !== 'archive' || (dryRun && (fate === 'temporary' || isBelow(path, this.path)))) continue;
      for (const [, { content }] of archives.versions(node)) check(path, content);
      await this.pacer.pause();
    }
    for (const ino of await nodesWith(this.parts, inodeKey)) {
      const inode = inodes.find(ino);
      if (inode && isFile(inode) && inode.nlink > 0 && this.erased.has(inode.content))
        check(inodes.pathOf(ino), inode.content);
      await this.pacer.pause();
    }
  }
}
