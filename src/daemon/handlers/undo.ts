/** The requests of `yore undo`. */
import { YoreError } from '../../errors.js';
import type { JobInfo } from '../../volume/api/jobs.js';
import type { Fold } from '../../volume/api/listings.js';
import type { UndoStep } from '../../volume/api/types.js';
import type { Name } from '../../volume/file-system.js';
import type { Volume } from '../../volume/volume.js';
import type { Handler } from './handler.js';

const MOST_PROGRAMS_NAMED = 20;

export interface UndoRequest {
  /** A job's id, or a program and a moment. By default the latest job. */
  readonly target?: { readonly job: string } | { readonly program: string; readonly since: number };
  readonly exclude?: readonly Name[];
  /** The folder that the patterns count from. */
  readonly base?: Name;
}

export interface UndoResult {
  readonly jobs: JobInfo[];
  readonly steps: (UndoStep & { readonly fold?: Fold })[];
  /** The id of the undo's own job, if it changed anything. */
  readonly undoneBy?: string;
}

function latestJob({ jobs }: Volume): JobInfo {
  const job = jobs.latest();
  if (!job) throw new YoreError('ENOENT', 'There is no job to undo yet.');
  return job;
}

/** The error for a program that made no change after the moment `since`. Its name is probably mistyped. */
function changedNothing({ jobs }: Volume, program: string, since: number): YoreError {
  const latestFirst = jobs.list({ since }).reverse();
  const others = [...new Set(latestFirst.flatMap(({ programs }) => programs))].filter(
    (other) => other && other !== program,
  );
  const named = others.length > MOST_PROGRAMS_NAMED ? [...others.slice(0, MOST_PROGRAMS_NAMED), '...'] : others;
  const advice =
    named.length > 0 ? `These programs did: ${named.join(', ')}.` : "'yore log --jobs' shows earlier changes.";
  return new YoreError('ENOENT', `The program ${JSON.stringify(program)} changed nothing in that time.\n${advice}`);
}

function undoing(dryRun: boolean): Handler<UndoRequest, UndoResult> {
  return {
    writes: !dryRun,
    usesLiveTree: !dryRun,
    async run({ volume }, { target, exclude, base }) {
      const { jobs, history, trees } = volume;
      const chosen =
        target && 'program' in target
          ? target
          : { job: (target ? jobs.require(target.job) : latestJob(volume)).number };
      const report = await history.undo(chosen, { dryRun, exclude, base });
      if ('program' in chosen && report.jobs.length + report.steps.length === 0)
        throw changedNothing(volume, chosen.program, chosen.since);
      const folds = await trees.folds(report.steps, '', volume.slicer());
      return {
        jobs: report.jobs.flatMap((job) => jobs.find(String(job)) ?? []),
        steps: report.steps.map((step, i) => ({ ...step, fold: folds[i] })),
        undoneBy: report.ownJob?.toString(),
      };
    },
  };
}

export const undo = undoing(false);
export const planUndo = undoing(true);
