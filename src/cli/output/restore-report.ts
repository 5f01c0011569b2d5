/** What `yore restore` prints: its steps, a warning about git, and the command that undoes it. */
import { join } from 'node:path';
import type { RestoreResult } from '../../daemon/handlers/restore.js';
import type { RestoreStep } from '../../volume/api/types.js';
import type { Name } from '../../volume/file-system.js';
import { namesIn } from '../../volume/paths.js';
import { exactTime } from '../../volume/times.js';
import { locate, type Location } from '../arguments/locate.js';
import { foldedLines } from './fold.js';
import { counted, jsonPath, printablePath, shellName, shellWord } from './output.js';

const VERBS: Record<RestoreStep['action'], readonly [planned: string, done: string]> = {
  create: ['bring back', 'brought back'],
  update: ['revert', 'reverted'],
  attributes: ['reset attributes of', 'reset attributes of'],
  rename: ['rename back', 'renamed back'],
  delete: ['delete', 'deleted'],
  skip: ['skip', 'skipped'],
};
const MOST_REPOSITORIES_NAMED = 3;

export interface Restored {
  readonly location: Location;
  /** A daemon of the first release gives only `steps` and `before`. */
  readonly report: Pick<RestoreResult, 'steps' | 'before'> & Partial<RestoreResult>;
  readonly dryRun: boolean;
  readonly exclude: readonly Name[];
}

interface Undo {
  readonly command: string;
  /** Whether it restores a folder above the path. */
  readonly isWider: boolean;
}

export function isChange({ action }: RestoreStep): boolean {
  return action !== 'skip';
}

export function restoreJson(restored: Restored): object {
  const { location, report, dryRun } = restored;
  return {
    ...jsonPath(location.path),
    dryRun,
    steps: report.steps.map((step) => ({ ...step, ...jsonPath(step.path), ...jsonFrom(step) })),
    repositories: (report.repositories ?? []).map(jsonPath),
    before: dryRun ? null : timeBefore(restored),
    undo: undoOf(restored)?.command ?? null,
    job: report.job ?? null,
  };
}

export function restoreLines(restored: Restored): string[] {
  const { report, dryRun, exclude } = restored;
  const { steps, unlisted = 0 } = report;
  if (steps.length === 0)
    return [
      `Nothing to restore: it is already as it was then${exclude.length > 0 ? ', but for what is excluded' : ''}.`,
    ];
  const lines = stepLines(steps, dryRun);
  if (unlisted > 0) lines.push(`and ${counted(unlisted, 'folder')} with long paths, which --json lists`);
  const skipped = steps.filter((step) => !isChange(step)).length;
  const total = counted(steps.length + unlisted - skipped, 'change') + (skipped > 0 ? `, with ${skipped} skipped` : '');
  lines.push(dryRun ? `Would make ${total}. Nothing was changed.` : `Made ${total}.`);
  lines.push(...repositoryWarning(report.repositories ?? [], dryRun));
  const undo = undoOfJob(restored) ?? undoOf(restored);
  if (undo) lines.push(`To undo${undo.isWider ? ' (with any later changes in that folder)' : ''}: ${undo.command}`);
  return lines;
}

function jsonFrom({ from }: RestoreStep): { from?: string; fromHex?: string } {
  if (from === undefined) return {};
  const { path, pathHex } = jsonPath(from);
  return { from: path, fromHex: pathHex };
}

/** A step with a note is never folded. */
function stepLines(steps: RestoreResult['steps'], dryRun: boolean): string[] {
  const verbOf = ({ action }: RestoreStep): string => VERBS[action][dryRun ? 0 : 1];
  const width = steps.reduce((widest, step) => Math.max(widest, verbOf(step).length), 0);
  const { own, folded } = foldedLines(
    steps.map((step) => (noteOn(step) === '' ? step : { ...step, fold: undefined })),
    (step) => `${verbOf(step).padEnd(width)}  ${printablePath(step.path, step.kind)}${noteOn(step)}`,
  );
  return [...own, ...folded];
}

function noteOn({ action, approximate, from }: RestoreStep): string {
  if (from !== undefined) return `  (from ${printablePath(from, 'folder')})`;
  if (action === 'skip' && approximate)
    return '  (its version of that moment may have been dropped, and it already holds the one before that)';
  if (action === 'skip')
    return '  (its version of that moment is no longer kept, or something with no history is in the way)';
  return approximate ? '  (approximate: a later version from before that moment may have been dropped)' : '';
}

function repositoryWarning(repositories: readonly Name[], dryRun: boolean): string[] {
  if (repositories.length === 0) return [];
  const named = repositories.slice(0, MOST_REPOSITORIES_NAMED).map((path) => printablePath(path, 'folder'));
  const which =
    named.join(', ') + (repositories.length > named.length ? ` and ${repositories.length - named.length} more` : '');
  return [
    `This ${dryRun ? 'would rewind' : 'rewound'} ${which} too: git's commits, branches and index go back with the files.`,
    `To keep them, ${dryRun ? 'add' : 'undo this and restore again with'} --exclude .git`,
  ];
}

/** In the first release, a moment is also the time. */
function timeBefore({ report: { before, beforeTime = before } }: Restored): string {
  return exactTime(beforeTime);
}

/** `yore undo` keeps later changes. It takes no path, so outside the volume it must be told the store. */
function undoOfJob({ location: { store }, report: { job } }: Restored): Undo | undefined {
  if (job === undefined) return undefined;
  return { command: `yore undo ${job}${isStoreOfHere(store) ? '' : ` --store ${shellWord(store)}`}`, isWider: false };
}

function isStoreOfHere(store: string): boolean {
  try {
    return locate('.', undefined).store === store;
  } catch {
    // The working folder is in no volume, or the restore has deleted it.
    return false;
  }
}

/** A name cannot be restored to a moment when it did not exist, so the undo then restores the nearest folder that did. */
function undoOf(restored: Restored): Undo | undefined {
  const { location, report, dryRun, exclude } = restored;
  if (dryRun || !report.steps.some(isChange)) return undefined;
  const { store, path, realPath } = location;
  const names = namesIn(path);
  const first = report.steps[0]!;
  const isNew = first.action === 'create';
  const levels = isNew ? Math.max(0, names.length - namesIn(first.path).length + 1) : 0;
  const words = [
    shellName(join(realPath ?? `/${path}`, ...Array<string>(levels).fill('..'))),
    `--at ${timeBefore(restored)}`,
    ...exclude.map(
      (pattern) => `--exclude ${shellName(patternFromAbove(pattern, names.slice(names.length - levels)))}`,
    ),
    ...(realPath === undefined ? [`--store ${shellWord(store)}`] : []),
  ];
  return { command: `yore restore ${words.join(' ')}`, isWider: levels > 0 };
}

/** A pattern that has a slash before its end counts from the restored folder, which `names` lead down to. */
function patternFromAbove(pattern: Name, names: readonly Name[]): Name {
  if (names.length === 0 || !/\/./s.test(pattern)) return pattern;
  const folders = names.map((name) => `/${name.replace(/[\\*?[]/g, '\\$&')}`).join('');
  return pattern.replace(/^(!?)(\.?\/)?/, (_, negation: string) => `${negation}${folders}/`);
}
