import type { Background, Progress } from '../../archive/background/background.js';
import { EMPTY } from '../../archive/contents.js';
import { deltaOf } from '../../archive/delta-view.js';
import { YoreError } from '../../errors.js';
import { Pacer } from '../../store/pacer.js';
import { setAside } from '../../store/salvage.js';
import { nodesWith } from '../check/census.js';
import type { Name } from '../file-system.js';
import { type Reached, walkHistory } from '../history-walk.js';
import { isFile } from '../modes.js';
import type { Parts } from '../parts.js';
import { isBelow, namesIn, textOf } from '../paths.js';
import { inodeKey } from '../places.js';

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

/** Erases the history at or below a path, so that no file of the store holds its bytes. Tags do not protect it. */
export class Purge {
  private readonly pacer: Pacer;
  /** The contents of the erased versions, and their digests. */
  private readonly erased = new Set<number | string>();
  /** Those contents and all that they copied from. */
  private readonly involved = new Set<number>();
  private readonly kept = new Map<Name, KeptInfo['reason']>();
  private versions = 0;

  constructor(
    private readonly parts: Parts,
    private readonly background: Background,
    private readonly path: Name,
  ) {
    this.pacer = new Pacer(parts.store, background.signal);
  }

  async run(dryRun: boolean, progress?: Progress): Promise<PurgeReport> {
    const { store, ledgers, past } = this.parts;
    const names = namesIn(this.path);
    const name = names.pop();
    const folder = past.inside(names);
    if (!folder || (name !== undefined && !past.ofName(folder, name)))
      throw new YoreError('ENOENT', `${textOf(this.path)} has no history`);
    // Equal contents are known by their digests, which new versions do not have yet.
    if (!dryRun) await this.background.finish(progress);

    // From here to the end of the transaction nothing may change, so that no file takes up a version being erased.
    const all = [...walkHistory(ledgers)];
    const elsewhere = new Set(
      all.filter(({ isOwned, path }) => isOwned && !isBelow(path, this.path)).map(({ node }) => node),
    );
    const within = [...walkHistory(ledgers, undefined, { ledger: folder.node, name, path: names.join('/') })];
    const live = new Set(all.filter(({ fate }) => fate === 'live').map(({ node }) => node));
    const temporary = new Set(all.filter(({ fate }) => fate === 'temporary').map(({ node }) => node));
    store.transact(() => {
      const archives = within.filter(({ kind }) => kind === 'archive');
      for (const found of archives)
        this.erase(found, elsewhere.has(found.node) && !temporary.has(found.node), live.has(found.node), dryRun);
      if (dryRun) return;
      for (const archive of temporary) this.eraseCopies(archive);
      if (name !== undefined && folder.until === Infinity) this.forget(folder.node, name);
      for (const { kind, node } of within) {
        if (kind === 'ledger' && !elsewhere.has(node))
          for (const [inner] of [...ledgers.states({ node, until: Infinity })]) this.forget(node, inner);
      }
    });
    if (!dryRun) await this.background.finish(progress, 'erase');
    await this.findSharers(dryRun);
    const kept = Array.from(this.kept, ([path, reason]) => ({ path, reason })).sort((a, b) =>
      a.path < b.path ? -1 : 1,
    );
    return { versions: this.versions, kept, setAside: setAside(store.folder) };
  }

  /** A history that is another name's now is only noted. */
  private erase({ node, path }: Reached, isAnothers: boolean, isLive: boolean, dryRun: boolean): void {
    const { archives } = this.parts;
    const versions = [...archives.versions(node)];
    if (isLive && !isAnothers && versions.pop()) this.kept.set(path, 'current');
    for (const [, { content }] of versions) this.note(content);
    if (isAnothers) return;
    this.versions += versions.length;
    for (const [number] of dryRun ? [] : versions) archives.remove(node, number);
  }

  /** An editor's temporary file held the same bytes, under a name that nobody sees. */
  private eraseCopies(archive: number): void {
    const { archives } = this.parts;
    for (const [number, { content }] of [...archives.versions(archive)])
      if (this.isErased(content)) archives.remove(archive, number);
  }

  private forget(ledger: number, name: Name): void {
    if (this.parts.ledgers.state(ledger, name).gone) this.parts.ledgers.forget(ledger, name);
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
      if (kind !== 'archive' || fate === 'temporary' || (dryRun && isBelow(path, this.path))) continue;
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
