/** Turns what a user asks to undo into the changes that are meant. */
import type { TimeSlicer } from '../../async/time-slicer.js';
import { type Scope, UNDOER } from '../edit/undo/lineages.js';
import type { Place } from '../edit/undo/timeline.js';
import { undo, type Undoing, type Undone } from '../edit/undo/undo.js';
import type { Name } from '../file-system.js';
import { programTest } from '../programs.js';
import { MOST_PROGRAMS, type OpenJobs } from '../records/open-jobs.js';
import { type JobInfo, Jobs } from './jobs.js';

/** A job by its number, or what a program changed after a moment. */
export type UndoTarget<Since = number> = { readonly job: number } | { readonly program: string; readonly since: Since };

export interface UndoOptions {
  readonly dryRun?: boolean;
  /** Patterns for what to leave alone, which count from the folder `base`. */
  readonly exclude?: readonly Name[];
  readonly base?: Name;
}

export interface UndoReport extends Undone {
  /** The numbers of the jobs whose changes were looked at. */
  readonly jobs: number[];
}

/** A change dates the folders that it brings into history this much earlier than itself. */
const LEAD_MOMENTS = 1;
const NOTHING: Scope = { start: 0, end: 0, places: [], includes: () => false };

/** `HistoryQueries.undo`, once the time has been read. */
export async function undoTarget(target: UndoTarget, undoing: Undoing): Promise<UndoReport> {
  const { flusher, slicer } = undoing;
  const jobs = new Jobs(flusher);
  const undone = await undo(() => {
    const inForce = 'job' in target ? jobInForce(flusher.forReading().openJobs, target.job) : target;
    return inForce ? scopeOf(jobs, inForce, slicer) : Promise.resolve(NOTHING);
  }, undoing);
  return { jobs: jobsOf(jobs, target).map(({ number }) => number), ...undone };
}

/**
 * The job that carries a job's changes now: itself, or the undo that took its undo back. Undefined while it is undone.
 * Comparing files could not always tell that, since a folder that comes back may be a new one to history.
 */
function jobInForce(records: OpenJobs, job: number): UndoTarget | undefined {
  let [last, isUndone] = [job, false];
  for (const [number, { program, undoes, firstMoment }] of records.all()) {
    // An undo that left something out may have taken back a part of the last one.
    if (last !== job && program === UNDOER && undoes === 0) return { job };
    if (undoes !== last) continue;
    // A job that went on after its undo has changes that are still to be undone.
    if ((records.get(last)?.lastMoment ?? 0) > firstMoment) return { job };
    [last, isUndone] = [number, !isUndone];
  }
  return isUndone ? undefined : { job: last };
}

function jobsOf(jobs: Jobs, target: UndoTarget): JobInfo[] {
  if ('job' in target) return [jobs.require(String(target.job))];
  const isProgram = programTest(target.program);
  // A job whose list of programs is full may have had any other.
  return jobs
    .list({ since: target.since })
    .filter(({ programs }) => programs.length >= MOST_PROGRAMS || programs.some(isProgram));
}

async function scopeOf(jobs: Jobs, target: UndoTarget, slicer: TimeSlicer): Promise<Scope> {
  const found = jobsOf(jobs, target);
  const places: Place[] = [];
  for (const { number } of found) for await (const place of jobs.touched(number, slicer)) places.push(place);
  const end = found.reduce((last, job) => Math.max(last, job.lastMoment), 0);
  const start = found.reduce((first, job) => Math.min(first, job.firstMoment - LEAD_MOMENTS - 1), end);
  if ('job' in target)
    return { job: target.job, start: Math.max(0, start), end, places, includes: ({ job }) => job === target.job };
  const isProgram = programTest(target.program);
  return { start: Math.max(target.since, start), end, places, includes: ({ program }) => isProgram(program) };
}
