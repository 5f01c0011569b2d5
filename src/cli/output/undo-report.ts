/** Says what an undo did or would do, and why it left some files alone. */
import type { UndoResult } from '../../daemon/handlers/undo.js';
import type { UndoReason, UndoStep } from '../../volume/api/types.js';
import { foldedLines } from './fold.js';
import { counted, formatTime, jsonPath, printable, printablePath } from './output.js';

/** Unless the list is to be complete, it has this many of the steps that need no attention. */
const MOST_LISTED = 40;
const VERBS: Record<UndoStep['action'], readonly [planned: string, done: string]> = {
  create: ['bring back', 'brought back'],
  update: ['revert', 'reverted'],
  merge: ['merge', 'merged'],
  attributes: ['reset attributes of', 'reset attributes of'],
  rename: ['rename back', 'renamed back'],
  delete: ['delete', 'deleted'],
  keep: ['keep', 'kept'],
  skip: ['skip', 'skipped'],
};
const REASONS: Record<UndoReason, string> = {
  conflict: 'a later change collides with this one',
  binary: 'it is binary, and has changed since',
  large: 'it has changed since, and is too large or too different to merge',
  edited: 'it is new, but someone else has worked on it since',
  taken: 'something else has its old name now',
  dropped: 'a version that is needed is no longer kept',
  damaged: "a version that is needed is damaged; run 'yore check'",
  busy: 'a program has it open for writing; undo again once that is done',
  ignored: 'it is ignored, so history does not have its changes',
  folder: 'the folder that it was in cannot take it back',
  repository: 'this git repository has other changes too, or cannot be undone whole; use git to go back',
  contents: 'it holds files that stay',
};

export function countChanges({ steps }: UndoResult): number {
  return steps.filter(({ reason }) => !reason).length;
}

export function subjectOf({ jobs: [job] }: UndoResult, program: string | undefined): string {
  if (program !== undefined || !job) return `the changes of ${program}`;
  const details = [job.program, job.lastTime > 0 && formatTime(job.lastTime / 1000)].filter(Boolean).join(', ');
  return `job ${job.id}${details && ` (${details})`}`;
}

/** What stays as it is comes last, and is never folded or left out. */
export function stepLines(
  result: UndoResult,
  { isPlan, isComplete }: { isPlan: boolean; isComplete: boolean },
): string[] {
  const verbOf = ({ action }: UndoStep): string => VERBS[action][isPlan ? 0 : 1];
  const width = result.steps.reduce((widest, step) => Math.max(widest, verbOf(step).length), 0);
  const lineOf = (step: UndoStep): string => `${verbOf(step).padEnd(width)}  ${describe(step)}`;
  const changes = result.steps.filter(({ reason }) => !reason);
  const { own, folded } = foldedLines(changes, lineOf);
  const listed = isComplete ? own : own.slice(0, MOST_LISTED);
  const more = listed.length < own.length ? [`and ${own.length - listed.length} more`] : [];
  return [...listed, ...more, ...folded, ...result.steps.filter(({ reason }) => reason).map(lineOf)];
}

export function undoLines(result: UndoResult, { dryRun, program }: { dryRun: boolean; program?: string }): string[] {
  const [subject, changes] = [subjectOf(result, program), countChanges(result)];
  const skipped = result.steps.filter(({ action }) => action === 'skip').length;
  const lines = stepLines(result, { isPlan: dryRun, isComplete: dryRun });
  if (changes + skipped === 0) return [...lines, `Nothing is left to undo of ${subject}.`];
  if (changes === 0)
    return [...lines, `Nothing ${dryRun ? 'would be' : 'was'} undone of ${subject}: ${skipped} skipped.`];
  const total = counted(changes, 'change') + (skipped > 0 ? `, with ${skipped} skipped` : '');
  return [...lines, dryRun ? `Would undo ${subject}: ${total}. Nothing was changed.` : `Undid ${subject}: ${total}.`];
}

export function jsonStep({ action, path, kind, from, reason, version, versionOf }: UndoStep): object {
  const [source, history] = [from, versionOf].map((other) => (other === undefined ? undefined : jsonPath(other)));
  return {
    action,
    ...jsonPath(path),
    kind,
    from: source?.path,
    fromHex: source?.pathHex,
    reason,
    version,
    versionOf: history?.path,
    versionOfHex: history?.pathHex,
  };
}

function describe({ path, kind, from, reason, version, versionOf }: UndoStep): string {
  const name = printablePath(path, kind);
  if (from !== undefined) return `${printablePath(from, kind)} -> ${name}`;
  if (!reason) return name;
  // Through the top `.versions`, the path works even if the file's folder is gone.
  const earlier = versionOf && printable(`.versions/${versionOf}/${version}`);
  return `${name}  (${REASONS[reason]}${earlier ? `; before, it was ${earlier}` : ''})`;
}
