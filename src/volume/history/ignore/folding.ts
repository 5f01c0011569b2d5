/** Finds the fold that a path falls under. Only listings depend on it: a `.gitignore` keeps nothing out of history. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Archives } from '../../../archive/archives.js';
import type { TimeSlicer } from '../../../async/time-slicer.js';
import { NotReady } from '../../../errors.js';
import { isUnreadable, unlessDamaged, unlessUnreadable } from '../../../store/damage.js';
import { type Name, ROOT_INODE } from '../../file-system.js';
import { isFile } from '../../modes.js';
import { namesIn } from '../../paths.js';
import type { AsOf, NameLogs } from '../../records/name-logs.js';
import type { NameLookup } from '../name-lookup.js';
import type { TreeNode, TreeReader } from '../tree-reader.js';
import { folderAndName, FolderMemo } from './folder-memo.js';
import type { Fold, Foldable } from './folds.js';
import { MAX_IGNORE_FILE_BYTES, parseIgnoreFile } from './ignore-file.js';
import type { RuleList } from './rule-list.js';

const GITIGNORE = '.gitignore';
/** How long one listing waits, in all, for ignore files that only a remote has. */
const FETCH_MS = 2000;

interface Sources {
  readonly trees: TreeReader;
  readonly nameLookup: NameLookup;
  readonly nameLogs: NameLogs;
  readonly archives: Archives;
}

/** The rules of one `.gitignore`. */
interface Layer {
  readonly rules: RuleList;
  readonly folder: Name;
  /** Infinity while the file exists. */
  readonly deletedAt: number;
}

/** A fold, and the moment at which the file that names it was deleted, or Infinity. */
interface Match {
  readonly fold: Fold;
  readonly deletedAt: number;
}

/** A folder, which may have been deleted. */
interface Place {
  readonly live?: TreeNode;
  readonly nameLog?: AsOf;
  /** The innermost comes first. */
  readonly layers: readonly Layer[];
  /** Set if the folder is in a fold. */
  readonly match?: Match;
}

function matchIn({ match, layers }: Place, path: Name, isFolder: boolean): Match | undefined {
  if (match) return match;
  const name = folderAndName(path)[1];
  if (name === '.git') return { fold: { path }, deletedAt: Infinity };
  for (const { rules, folder, deletedAt } of layers) {
    const pattern = rules.decidingRule(path.slice(folder ? folder.length + 1 : 0, -name.length), name, isFolder);
    if (pattern?.startsWith('!')) return undefined;
    if (pattern !== undefined) return { fold: isFolder ? { path } : { path: folder, pattern }, deletedAt };
  }
  return undefined;
}

/**
 * Serves one listing. A deleted `.gitignore` still folds what happened before its deletion, and paths that are gone
 * too, as after `rm -r project`. One that is too large, is damaged or cannot be fetched in time folds nothing.
 */
export class Folding {
  private readonly withDeleted = this.places(true);
  private readonly withoutDeleted = this.places(false);
  /** By content. */
  private readonly parsed = new Map<number, RuleList | undefined>();
  private fetchMillisLeft = FETCH_MS;

  constructor(private readonly sources: Sources) {}

  async foldsOf(entries: readonly Foldable[], base: Name, slicer: TimeSlicer): Promise<(Fold | undefined)[]> {
    const top = namesIn(base).join('/');
    const folds: (Fold | undefined)[] = [];
    for (const entry of entries) {
      const fold = await this.fetching(() => {
        const found = this.foldOf(entry);
        return found && !this.foldOf({ path: top, kind: 'folder', moment: entry.moment }) ? found : undefined;
      });
      folds.push(fold);
      await slicer.pause();
    }
    return folds;
  }

  private foldOf({ path, kind, moment = Infinity }: Foldable): Fold | undefined {
    if (path === '') return undefined;
    const folder = folderAndName(path)[0];
    const match = matchIn(this.withDeleted.get(folder), path, kind === 'folder');
    if (!match || moment <= match.deletedAt || !unlessDamaged(() => this.sources.trees.find(path))) return match?.fold;
    return matchIn(this.withoutDeleted.get(folder), path, kind === 'folder')?.fold;
  }

  private places(withDeleted: boolean): FolderMemo<Place> {
    const withOwnRules = (place: Place, path: Name): Place => {
      const own = unlessDamaged(() => this.layerIn(place, path, withDeleted));
      return own ? { ...place, layers: [own, ...place.layers] } : place;
    };
    const root = (): Place => {
      const live = unlessDamaged(() => this.sources.trees.live(ROOT_INODE));
      const nameLog = unlessDamaged(() => this.sources.nameLookup.ofFolder(ROOT_INODE));
      return withOwnRules({ live, nameLog, layers: [] }, '');
    };
    return new FolderMemo(root, (above, name, path) => {
      const match = matchIn(above, path, true);
      if (match) return { match, layers: [] };
      const live = unlessDamaged(() => above.live && this.sources.trees.child(above.live, name));
      const nameLog = unlessDamaged(() => above.nameLog && this.sources.nameLookup.ofName(above.nameLog, name)?.inside);
      return withOwnRules({ live, nameLog, layers: above.layers }, path);
    });
  }

  private layerIn({ live, nameLog }: Place, folder: Name, withDeleted: boolean): Layer | undefined {
    const { trees, nameLookup, nameLogs, archives } = this.sources;
    const layerOf = (content: number, deletedAt: number): Layer | undefined => {
      const rules = this.rulesIn(content);
      return rules && { rules, folder, deletedAt };
    };
    const present = live && trees.child(live, GITIGNORE);
    if (present) return isFile(present) ? layerOf(present.content, Infinity) : undefined;
    const versions = withDeleted && nameLog && nameLookup.ofName(nameLog, GITIGNORE)?.versions;
    const last = versions && archives.latest(versions.node, versions.until);
    return last ? layerOf(last[1].content, nameLogs.changedAt(nameLog.node, GITIGNORE, nameLog.until)) : undefined;
  }

  private rulesIn(content: number): RuleList | undefined {
    const { contents } = this.sources.archives;
    if (!this.parsed.has(content)) {
      const parse = (): RuleList | undefined =>
        contents.length(content) > MAX_IGNORE_FILE_BYTES ? undefined : parseIgnoreFile(contents.bytes(content)).rules;
      this.parsed.set(content, this.fetchMillisLeft > 0 ? unlessDamaged(parse) : unlessUnreadable(parse));
    }
    return this.parsed.get(content);
  }

  /** Runs `work` again when the content that it needs has come, or when it is to do without. */
  private async fetching<T>(work: () => T): Promise<T> {
    for (;;) {
      try {
        return work();
      } catch (error) {
        if (!isUnreadable(error) || this.fetchMillisLeft <= 0) throw error;
        const start = performance.now();
        const hasCome = await this.fetched(error);
        this.fetchMillisLeft = hasCome ? this.fetchMillisLeft - (performance.now() - start) : 0;
      }
    }
  }

  private async fetched(error: unknown): Promise<boolean> {
    if (!(error instanceof NotReady)) return false;
    const timer = new AbortController();
    const late = sleep(this.fetchMillisLeft, false, { signal: timer.signal });
    return Promise.race([error.wait().then(() => true), late])
      .catch(() => false)
      .finally(() => timer.abort());
  }
}
