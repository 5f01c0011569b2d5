import { type Caller, describe, parentOf, type ProcessInfo } from '../../os/processes.js';
import { markOf } from '../../os/process-marks.js';
import { type Author, OpenJob } from '../records/open-jobs.js';

/** The group of the callers that the driver does not name. */
const UNKNOWN_GROUP = -1;
const MOST_ANCESTORS = 64;

/** The process of a `yore run`. */
export interface Runner {
  readonly pid: number;
  /** What `markOwnProcess` returned to it. */
  readonly mark: number;
}

interface Run extends Runner {
  readonly job: OpenJob;
  hasEnded: boolean;
}

/**
 * Says which job a change belongs to. It is asked when the request arrives, since the process may be gone by the time
 * the change becomes a version.
 *
 * A process belongs to a run if it has the run's mark, which even an orphan keeps, or else if an ancestor is the run's
 * process, since sudo may clear the mark. Any other belongs to the present job of its process group.
 */
export class Attribution {
  private readonly groups = new Map<number, OpenJob>();
  /** The latest job of each program that changes the tree through the editor. */
  private readonly edits = new Map<string, OpenJob>();
  private runs: Run[] = [];
  /** The run of each process that was looked at since the last tick. Its parent tells it from one with a reused id. */
  private readonly known = new Map<number, { parent: number; run: Run | undefined }>();

  /** With `isEarly`, the caller may be a shell that has yet to execute the program: see `describe`. */
  authorOf(caller: Caller, isEarly = false): Author {
    const info = caller.pid === 0 ? undefined : describe(caller.pid, isEarly);
    const job = (info && this.runOf(info)?.job) ?? this.current(this.groups, info?.group ?? UNKNOWN_GROUP, '');
    job.activeAt = performance.now();
    return { program: info?.program ?? '', job };
  }

  /** The job of an edit: a new one, unless it `continues` the program's last. */
  ofEdit(program: string, continues: boolean): OpenJob {
    if (!continues) this.endEdits(program);
    const job = this.current(this.edits, program, program);
    job.activeAt = performance.now();
    return job;
  }

  endEdits(program: string): void {
    this.edits.delete(program);
  }

  beginRun({ pid, mark }: Runner, job: OpenJob): void {
    // An id from another pid namespace names some other process here, which would not have the mark.
    this.runs.push({ pid: markOf(pid) === mark ? pid : 0, mark, job, hasEnded: false });
    this.known.clear();
  }

  /** What a run leaves behind in the background stays in its job, until that pauses. */
  endRun(number: number): void {
    const run = this.runs.find(({ job }) => job.run === number);
    if (!run) return;
    run.hasEnded = true;
    run.job.activeAt = performance.now();
  }

  /** Forgets the jobs that are over. */
  tick(): void {
    for (const jobs of [this.groups, this.edits] as Map<unknown, OpenJob>[])
      for (const [key, job] of jobs) if (job.hasPaused) jobs.delete(key);
    // A run that was killed does not say that it has ended.
    for (const run of this.runs) run.hasEnded ||= markOf(run.pid) !== run.mark;
    this.runs = this.runs.filter(({ hasEnded, job }) => !hasEnded || !job.hasPaused);
    this.known.clear();
  }

  private current<Key>(jobs: Map<Key, OpenJob>, key: Key, program: string): OpenJob {
    let job = jobs.get(key);
    if (!job || job.hasPaused) jobs.set(key, (job = new OpenJob(program)));
    return job;
  }

  private runOf({ process, parent }: ProcessInfo): Run | undefined {
    if (this.runs.length === 0) return undefined;
    const seen = this.known.get(process);
    if (seen?.parent === parent) return seen.run;
    const mark = markOf(process);
    const run = (mark ? this.runs.find((each) => each.mark === mark) : undefined) ?? this.runAbove(parent, 0);
    this.known.set(process, { parent, run });
    return run;
  }

  /** The nearest run among a process and its ancestors. */
  private runAbove(pid: number, depth: number): Run | undefined {
    if (pid <= 0 || depth > MOST_ANCESTORS || this.runs.every(({ hasEnded }) => hasEnded)) return undefined;
    const run = this.runs.findLast((each) => each.pid === pid && !each.hasEnded);
    const seen = this.known.get(pid);
    if (run ?? seen) return run ?? seen?.run;
    const parent = parentOf(pid);
    const above = this.runAbove(parent, depth + 1);
    // Only the ancestors are known here, and not the mark, so the entry must not answer for the process itself.
    this.known.set(pid, { parent: -1, run: above });
    return above;
  }
}
