import { codeOf, messageOf } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import type { Store } from '../../store/store.js';
import type { Name } from '../file-system.js';
import { type JobRecord, JobRecords, type TouchedName } from './jobs.js';

/** A job ends when it has changed nothing for this long. */
const PAUSE_MS = 60_000;
/** A job that touches more names than this gets no list of them. */
export const MOST_NAMES = 50_000;
/** Beyond this many names in memory, with each job counting as JOB_WEIGHT more, idle jobs are closed early. */
const MOST_IN_MEMORY = 100_000;
const JOB_WEIGHT = 50;
export const MOST_PROGRAMS = 64;
/** A counter that is 1 while any record is marked `behind`, so that an opening need not read them all to find out. */
const ANY_BEHIND = 'jobsBehind';

/** Whether a name had a file before the job first touched it, and whether it has one since the job last did. */
const EXISTED = 1;
const EXISTS = 2;

/** Who makes a change. */
export interface Author {
  /** '' where it is not known. */
  readonly program: string;
  readonly job?: OpenJob;
}

export const NOBODY: Author = { program: '' };

/** A job that may still make changes. It gets a number and a record only with its first. */
export class OpenJob {
  number = 0;
  programs: string[] = [];
  firstMoment = 0;
  lastMoment = 0;
  files = 0;
  isUnlisted = false;
  /** For an undo that leaves nothing out, the job that it takes back. */
  undoes = 0;
  /** Whether its stored record is marked `behind`. */
  isBehind = false;
  /** When it last asked for a change, by `performance.now()`. */
  activeAt = performance.now();
  /** EXISTED and EXISTS for each name that it has touched, by `keyOf`. */
  readonly names = new Map<string, number>();
  /** Those of `names` that the store lacks. */
  unwritten: TouchedName[] = [];

  /** Without a `program`, the job is named after the first that changes something. `run` is the N of `run-N`. */
  constructor(
    public program = '',
    public run = 0,
  ) {}

  get hasPaused(): boolean {
    return performance.now() - this.activeAt >= PAUSE_MS;
  }

  get record(): JobRecord {
    const { program, programs, run, firstMoment, lastMoment, files } = this;
    return {
      program,
      programs: [...programs],
      run,
      firstMoment,
      lastMoment,
      files,
      behind: false,
      unlisted: this.isUnlisted,
      undoes: this.undoes,
    };
  }
}

const keyOf = ({ nameLog, name }: TouchedName): string => `${nameLog}/${name}`;

/**
 * Keeps the records of jobs up to date without slowing a save. A change only notes its name in memory, and `flush`
 * writes the notes every few seconds. The first change after a flush marks the job's record as `behind`, in the same
 * transaction, so that `recover` knows which lists a crash has cut short. Damage to the records never fails a change.
 */
export class OpenJobs {
  readonly stored: JobRecords;
  private readonly open = new Map<number, OpenJob>();
  /** The highest number given out, which a rollback does not lower. */
  private lastNumber = 0;

  constructor(private readonly store: Store) {
    this.stored = new JobRecords(store);
  }

  /** A job's number, or 0 for none. Call it in the transaction that stores the number. */
  numberOf(job: OpenJob | undefined): number {
    if (!job) return 0;
    if (this.open.get(job.number) !== job) unlessDamaged(() => this.store.transact(() => this.admit(job)));
    return job.number;
  }

  /** The job with a number that was read from the store. */
  numbered(number: number): OpenJob | undefined {
    if (number === 0) return undefined;
    return this.open.get(number) ?? Object.assign(new OpenJob(), { number });
  }

  /** Notes that a change has recorded a state or a version at a name. Call it in that change's transaction. */
  touch(
    change: { readonly time: number; readonly program: string; readonly job: number },
    nameLog: number,
    name: Name,
    existed: boolean,
    exists: boolean,
  ): void {
    const job = this.open.get(change.job);
    if (!job) return;
    const { time, program } = change;
    const { names, programs, firstMoment, lastMoment, files, isBehind } = job;
    const touched = { nameLog, name };
    const key = keyOf(touched);
    const before = names.get(key);
    this.store.onRollback(() => {
      Object.assign(job, { programs, firstMoment, lastMoment, files, isBehind });
      if (before !== undefined) return void names.set(key, before);
      names.delete(key);
      if (job.unwritten.at(-1) === touched) job.unwritten.pop();
    });
    if (before === undefined && names.size >= MOST_NAMES) {
      // From here on `names` holds only the latest, so `files` may count a name twice.
      job.isUnlisted = true;
      job.unwritten = [];
      names.clear();
    }
    if (before === undefined && !job.isUnlisted) job.unwritten.push(touched);
    const after = (before === undefined ? (existed ? EXISTED : 0) : before & EXISTED) | (exists ? EXISTS : 0);
    names.set(key, after);
    // A name that the job made and removed again, such as a temporary file's, does not count.
    job.files += Number(after !== 0) - Number(!!before);
    job.firstMoment = Math.min(firstMoment || time, time);
    job.lastMoment = Math.max(lastMoment, time);
    job.program ||= program;
    const isNewProgram = program !== '' && programs.length < MOST_PROGRAMS && !programs.includes(program);
    if (isNewProgram) job.programs = [...programs, program];
    // A new program is written at once, so that even after a crash its changes are found through the records.
    if (isBehind && !isNewProgram) return;
    job.isBehind = true;
    unlessDamaged(() =>
      this.store.transact(() => {
        this.stored.records.set(job.number, { ...job.record, behind: true });
        this.store.setCounter(ANY_BEHIND, 1);
      }),
    );
  }

  /** A job's record as it stands, if it has one. */
  get(number: number): JobRecord | undefined {
    return this.open.get(number)?.record ?? this.stored.records.get(number);
  }

  /** Every record as it stands, by number. */
  *all(): Generator<[number, JobRecord]> {
    for (const [number, record] of this.stored.records.entries())
      yield [number, this.open.get(number)?.record ?? record];
  }

  /** The names that a job touched. Undefined if there is no complete list, so that history must be searched. */
  namesOf(number: number): TouchedName[] | undefined {
    return unlessDamaged(() => {
      const record = this.get(number);
      if (!record || record.unlisted || record.behind) return undefined;
      return [...this.stored.namesOf(number), ...(this.open.get(number)?.unwritten ?? [])];
    });
  }

  /** For a purge: erases names from every job. Call it in the purge's transaction. */
  erase(erased: readonly TouchedName[]): void {
    const keys = new Set(erased.map(keyOf));
    if (keys.size === 0) return;
    const isErased = (name: TouchedName): boolean => keys.has(keyOf(name));
    this.stored.erase(isErased);
    for (const job of this.open.values()) {
      const { unwritten, names } = job;
      const dropped = [...names].filter(([key]) => keys.has(key));
      this.store.onRollback(() => {
        job.unwritten = unwritten;
        for (const [key, flags] of dropped) names.set(key, flags);
      });
      job.unwritten = unwritten.filter((name) => !isErased(name));
      for (const [key] of dropped) names.delete(key);
    }
  }

  /** Writes what has been noted, and closes the jobs that have paused. Call it outside any transaction. Never throws. */
  flush(): void {
    const { store, stored, open } = this;
    const behind = [...open.values()].filter((job) => job.isBehind);
    if (open.size === 0) return;
    try {
      store.transact(() => {
        for (const job of behind) {
          if (job.isUnlisted) stored.dropNames(job.number);
          else stored.addNames(job.number, job.unwritten);
          stored.records.set(job.number, job.record);
        }
        if (behind.length > 0) store.setCounter(ANY_BEHIND, 0);
        stored.trim((number) => open.has(number));
      });
    } catch (error) {
      store.log(`the records of jobs could not be written: ${messageOf(error)}`);
      // A full disk may pass, but damage will not.
      if (codeOf(error) !== 'DAMAGED') return;
      for (const job of behind) job.isUnlisted = true;
    }
    let weight = 0;
    for (const job of open.values()) weight += job.names.size + JOB_WEIGHT;
    for (const job of open.values()) {
      if (job.hasPaused || (weight > MOST_IN_MEMORY && !job.isBehind)) {
        weight -= job.names.size + JOB_WEIGHT;
        open.delete(job.number);
        job.names.clear();
      }
      job.isBehind = false;
      job.unwritten = [];
    }
  }

  /** Marks the jobs whose latest changes a crash kept from their records. `lastMoment` is the volume's last. */
  recover(lastMoment: number): void {
    const { store, stored } = this;
    if (store.counter(ANY_BEHIND) === 0) return;
    store.transact(() => {
      for (const [number, record] of [...stored.records.entries()].filter(([, { behind }]) => behind)) {
        stored.dropNames(number);
        const files = Math.max(1, record.files);
        stored.records.set(number, { ...record, lastMoment, files, behind: false, unlisted: true });
      }
      store.setCounter(ANY_BEHIND, 0);
    });
  }

  /** Gives a new job its number and record. One that was closed, as before the late release of a file, is read back. */
  private admit(job: OpenJob): void {
    const { stored, open } = this;
    const record = job.number ? stored.records.get(job.number) : undefined;
    if (record) {
      const { program, run, firstMoment, lastMoment, files, unlisted } = record;
      Object.assign(job, { program, programs: [...record.programs], run, firstMoment, lastMoment, files });
      job.isUnlisted = unlisted;
      for (const name of stored.namesOf(job.number)) job.names.set(keyOf(name), EXISTED | EXISTS);
    } else {
      // A job that has expired has lost its list too.
      job.isUnlisted ||= stored.isExpired(job.number);
      job.number ||= this.lastNumber = Math.max(this.lastNumber, stored.records.lastNumber) + 1;
      stored.records.set(job.number, job.record);
    }
    open.set(job.number, job);
    this.store.onRollback(() => open.delete(job.number));
  }
}
