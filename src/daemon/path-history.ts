/** Answers `yore log`: the versions of a file, or the changes below a folder. */
import { Exclusion, type Fold, groupFolded } from '../volume/api/listings.js';
import type { HistoryInfo, VersionInfo } from '../volume/api/history-queries.js';
import type { ChangeInfo } from '../volume/api/types.js';
import { ambiguityTest } from '../volume/clock-jumps.js';
import type { Name } from '../volume/file-system.js';
import { joinPath } from '../volume/paths.js';
import { programTest } from '../volume/programs.js';
import type { Volume } from '../volume/volume.js';

export interface HistoryRequest {
  readonly path: Name;
  /** A moment. */
  readonly since?: number;
  /** How many of the latest to give, after filtering and folding. */
  readonly limit?: number;
  readonly namesOnly?: boolean;
  readonly exclude?: readonly Name[];
  readonly program?: string;
  /** Whether to give one change for each fold. */
  readonly fold?: boolean;
}

/** What the changes in a fold have in common. `action` and `program` are absent where they differ. */
export interface FoldedChanges extends Partial<Pick<ChangeInfo, 'action' | 'program'>> {
  readonly fold: Fold;
  readonly count: number;
}

/** With `folded`, it is the last change in a fold, and stands for them all. */
export type ListedChange = ChangeInfo & { readonly folded?: FoldedChanges };

/** A path that has been both a file and a folder has `versions` as well as `names`. `kind` is its latest kind. */
export interface PathHistory {
  readonly kind: 'file' | 'folder';
  readonly versions?: VersionInfo[];
  readonly names?: HistoryInfo[];
  readonly changes?: ListedChange[];
  /**
   * The moments in `versions` and `changes` whose time is ambiguous: the clock was set back, and showed that second
   * twice.
   */
  readonly repeated?: number[];
}

export async function pathHistory(volume: Volume, request: HistoryRequest): Promise<PathHistory> {
  const { path, since = 0, limit = Infinity, namesOnly } = request;
  const { history } = volume;
  const exclusion = new Exclusion(request.exclude, path);
  const isByProgram = request.program === undefined ? () => true : programTest(request.program);
  const kinds = history.kinds(path);
  const [wasFile, wasFolder] = [kinds.includes('file'), kinds.includes('folder')];
  const all = wasFile && !(namesOnly && wasFolder) ? history.versions(path) : undefined;
  const versions = all?.filter(({ moment, program }) => moment > since && isByProgram(program)).slice(-limit);
  const names = wasFolder
    ? history.histories(path).filter(({ name, kind }) => !exclusion.excludes(joinPath(path, name), kind === 'folder'))
    : undefined;
  const filter = (change: Pick<ChangeInfo, 'path' | 'kind' | 'program'>): boolean =>
    isByProgram(change.program) && !exclusion.excludes(change.path, change.kind === 'folder');
  const listed = async (): Promise<ListedChange[]> =>
    request.fold
      ? (await folded(volume, await history.changes(path, { since, filter }), path)).slice(-limit)
      : history.changes(path, { since, limit, filter });
  const changes = wasFolder && !namesOnly ? await listed() : undefined;
  const shown = [...(versions ?? []), ...(changes ?? [])].map(({ moment }) => moment);
  const repeated = shown.filter(ambiguityTest(volume.historyRecords.clock.state()));
  return { kind: versions ? kinds[0]! : 'folder', versions, names, changes, repeated };
}

/** A rename into a fold or out of one is not folded, since it adds or takes away one of the person's own files. */
async function folded(volume: Volume, changes: readonly ChangeInfo[], base: Name): Promise<ListedChange[]> {
  const renames = changes.filter(({ to }) => to !== undefined);
  const targets = renames.map((change) => ({ ...change, path: change.to! }));
  const folds = await volume.trees.folds([...changes, ...targets], base, volume.slicer());
  const leaving = new Set(renames.filter((_, index) => !folds[changes.length + index]));
  const groups = groupFolded(changes, (change, index) => (leaving.has(change) ? undefined : folds[index]));
  return groups.map(({ fold, items }) => {
    const last = items.at(-1)!;
    const common = <K extends keyof ChangeInfo>(key: K): ChangeInfo[K] | undefined =>
      items.every((item) => item[key] === last[key]) ? last[key] : undefined;
    if (!fold) return last;
    return { ...last, folded: { fold, count: items.length, action: common('action'), program: common('program') } };
  });
}
