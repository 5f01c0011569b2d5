import { TimeSlicer } from '../../async/time-slicer.js';
import { YoreError } from '../../errors.js';
import type { Name } from '../file-system.js';
import type { Flusher } from '../flush.js';
import { jobsAt, scanJobs } from '../history/job-scan.js';
import type { Runner } from '../live/attribution.js';
import { namesIn, textOf } from '../paths.js';
import { programTest } from '../programs.js';
import type { JobRecord, TouchedName } from '../records/jobs.js';
import { MOST_PROGRAMS, OpenJob } from '../records/open-jobs.js';

/** One `yore run`, one restore, pull or undo, or what one process group did until it paused for a minute. */
export interface JobInfo {
  /** What its versions and states carry. */
  readonly number: number;
  /** What users call it: `run-N` for a run, and otherwise its number. */
  readonly id: string;
  /** A run's command, or else the first program that changed something. '' where that is not known. */
  readonly program: string;
  /** The programs that changed something, up to MOST_PROGRAMS. */
  readonly programs: readonly string[];
  /** All its changes lie between these moments, inclusive. */
  readonly firstMoment: number;
  readonly lastMoment: number;
  /** What the clock showed at its first change, in microseconds since 1970. */
  readonly time: number;
  /** Likewise, at its last change. */
  readonly lastTime: number;
  /** How many names it changed, folders included, apart from those that it made and removed again. */
  readonly files: number;
}

export interface JobFilter {
  /** Only jobs with a change after this moment. */
  readonly since?: number;
  /** Only jobs in which this program changed something, and runs of it. */
  readonly program?: string;
  /** Only jobs with these numbers. */
  readonly among?: ReadonlySet<number>;
  /** Only this many, the latest. */
  readonly limit?: number;
}

/** The jobs that history's changes belong to. */
export class Jobs {
  constructor(private readonly flusher: Flusher) {}

  /** The jobs that changed something, in the order of their last changes. */
  list({ since = 0, program, among, limit = Infinity }: JobFilter = {}): JobInfo[] {
    const isNamed = program === undefined ? undefined : programTest(program);
    // A list of programs that is full may lack this one.
    const isOfProgram = ({ program: first, programs }: JobRecord): boolean =>
      !isNamed || isNamed(first) || programs.some(isNamed) || programs.length >= MOST_PROGRAMS;
    const found = [...this.flusher.forReading().openJobs.all()]
      .filter(([number, record]) => record.files > 0 && record.lastMoment > since && (among?.has(number) ?? true))
      .filter(([, record]) => isOfProgram(record))
      .sort(([, a], [, b]) => a.lastMoment - b.lastMoment);
    return found.slice(Math.max(0, found.length - limit)).map(([number, record]) => this.describe(number, record));
  }

  latest(): JobInfo | undefined {
    return this.list({ limit: 1 })[0];
  }

  /** The job that `17` or `run-3` names. Of one whose record has expired, only the number is known. */
  find(id: string): JobInfo | undefined {
    const { openJobs, clock } = this.flusher.forReading();
    const [, isRun, digits] = /^(run-)?([1-9]\d{0,14})$/.exec(id) ?? [];
    if (digits === undefined) return undefined;
    const number = Number(digits);
    if (isRun) {
      const found = [...openJobs.all()].findLast(([, { run }]) => run === number);
      return found && this.describe(...found);
    }
    const record = openJobs.get(number);
    if (record || !openJobs.stored.isExpired(number)) return record && this.describe(number, record);
    return {
      number,
      id,
      program: '',
      programs: [],
      firstMoment: 0,
      lastMoment: clock.lastMoment(),
      time: 0,
      lastTime: 0,
      files: 0,
    };
  }

  /** Like `find`, but throws ENOENT. */
  require(id: string): JobInfo {
    const job = this.find(id);
    if (!job)
      throw new YoreError('ENOENT', `There is no job ${JSON.stringify(id)}. Run 'yore log --jobs' to see them.`);
    return job;
  }

  /**
   * The names at which a job recorded a state or a version, once each. That costs only the length of the list, except
   * for a job that has expired, is very large, or was at work during a crash: then all of history is read.
   */
  async *touched(job: number, slicer?: TimeSlicer): AsyncGenerator<TouchedName> {
    const parts = this.flusher.forReading();
    const listed = parts.openJobs.namesOf(job);
    if (listed) return yield* listed;
    for await (const [name, jobs] of scanJobs(parts, slicer ?? new TimeSlicer(parts.store)))
      if (jobs.has(job)) yield name;
  }

  /** The numbers of the jobs that touched a path or something below it. Throws ENOENT if it has no history. */
  async touching(path: Name, slicer: TimeSlicer): Promise<Set<number>> {
    const parts = this.flusher.forReading();
    const names = namesIn(path);
    const name = names.pop();
    const folder = parts.nameLookup.inside(names);
    const found = folder && name !== undefined ? jobsAt(parts, folder.node, name) : new Set<number>();
    if (!folder || (name !== undefined && found.size === 0 && !parts.nameLookup.ofName(folder, name)))
      throw new YoreError('ENOENT', `${textOf(path)} has no history`);
    for await (const [, jobs] of scanJobs(parts, slicer, { from: { nameLog: folder.node, name, path: '' } }))
      for (const job of jobs) found.add(job);
    return found;
  }

  /** Makes what a process and its descendants change from now on, and its redirections, the job `run-N`. */
  beginRun(run: number, program: string, runner: Runner): void {
    const { openJobs, attribution, writers } = this.flusher.forWriting();
    const job = new OpenJob(program, run);
    openJobs.numberOf(job);
    attribution.beginRun(runner, job);
    writers.creditOpened(runner.pid, { program, job });
  }

  endRun(run: number): void {
    this.flusher.forReading().attribution.endRun(run);
  }

  /** Makes a program's next edit begin a new job, even if it is one that `continues`. */
  endEdits(program: string): void {
    this.flusher.forReading().attribution.endEdits(program);
  }

  private describe(number: number, { run, program, programs, firstMoment, lastMoment, files }: JobRecord): JobInfo {
    const { clock } = this.flusher.unflushed();
    const [time, lastTime] = [clock.timeOf(firstMoment), clock.timeOf(lastMoment)];
    return {
      number,
      id: run ? `run-${run}` : `${number}`,
      program,
      programs,
      firstMoment,
      lastMoment,
      time,
      lastTime,
      files,
    };
  }
}
