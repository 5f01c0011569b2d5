import { Directory } from '../../store/directory.js';
import { numberKey } from '../../store/keys.js';
import { repairDirectory } from '../../store/repair/directory.js';
import { messageCodec } from '../../store/schema.js';
import { Sequence } from '../../store/sequence.js';
import type { Store } from '../../store/store.js';
import type { Name } from '../file-system.js';
import { bytesOf } from '../paths.js';
import { JOB_NAMES, JOBS } from './well-known-nodes.js';

/** Only this many of the latest jobs have a record. Versions and states keep their job's number for good. */
export const MOST_JOBS = 5000;
const BATCH_NAMES = 256;

/** See `JobRecord` in format.proto. */
export interface JobRecord {
  readonly program: string;
  readonly programs: readonly string[];
  readonly run: number;
  readonly firstMoment: number;
  readonly lastMoment: number;
  readonly files: number;
  readonly behind: boolean;
  readonly unlisted: boolean;
  readonly undoes: number;
}

/** A name at which a job recorded a state or a version. */
export interface TouchedName {
  readonly nameLog: number;
  readonly name: Name;
}

/** See `JobNames` in format.proto. */
interface JobNames {
  readonly nameLogs: readonly number[];
  readonly names: readonly Buffer[];
}

const JOB_RECORD = messageCodec<JobRecord>(
  'JobRecord',
  ({ program, programs, run, firstMoment, lastMoment, files, behind, unlisted, undoes }) => ({
    program,
    programs,
    run,
    firstMoment,
    lastMoment,
    files,
    behind,
    unlisted,
    undoes,
  }),
);
const NAMES_RECORD = messageCodec<JobNames>('JobNames');

function packed(names: readonly TouchedName[]): JobNames {
  return { nameLogs: names.map(({ nameLog }) => nameLog), names: names.map(({ name }) => bytesOf(name)) };
}

function unpacked({ nameLogs, names }: JobNames): TouchedName[] {
  return names.map((name, i) => ({ nameLog: nameLogs[i] ?? 0, name: name.toString('latin1') }));
}

/**
 * What the store holds about jobs: a record of each, and the names that it touched. Both are only an index of history,
 * so losing them loses no change. `OpenJobs` has what is not written yet.
 */
export class JobRecords {
  readonly records: Sequence<JobRecord>;
  private readonly batches: Directory<JobNames>;

  constructor(private readonly store: Store) {
    this.records = new Sequence(store, JOBS, JOB_RECORD);
    this.batches = new Directory(store, JOB_NAMES, NAMES_RECORD);
  }

  /** Whether a job is so old that its record has been dropped. */
  isExpired(job: number): boolean {
    return job > 0 && job <= this.records.lastNumber - MOST_JOBS;
  }

  namesOf(job: number): TouchedName[] {
    return [...this.batches.within(numberKey(job))].flatMap(([, batch]) => unpacked(batch));
  }

  addNames(job: number, names: readonly TouchedName[]): void {
    for (let start = 0; start < names.length; start += BATCH_NAMES) {
      const key = numberKey(job) + numberKey(++this.batches.lastNumber);
      this.batches.set(key, packed(names.slice(start, start + BATCH_NAMES)));
    }
  }

  dropNames(job: number): void {
    for (const [key] of [...this.batches.within(numberKey(job))]) this.batches.delete(key);
  }

  remove(job: number): void {
    this.dropNames(job);
    this.records.delete(job);
  }

  /** Removes the records of the jobs that have expired, unless they are still open. */
  trim(isOpen: (job: number) => boolean): void {
    for (const [job] of this.records.entries()) {
      if (!this.isExpired(job)) return;
      if (!isOpen(job)) this.remove(job);
    }
  }

  /** For a purge: erases names from the lists of all jobs. */
  erase(isErased: (name: TouchedName) => boolean): void {
    for (const [key, batch] of this.batches.entries()) {
      const kept = unpacked(batch).filter((name) => !isErased(name));
      if (kept.length === 0) this.batches.delete(key);
      else if (kept.length < batch.names.length) this.batches.set(key, packed(kept));
    }
  }

  /** Throws DAMAGED unless every record can be read. It yields between them. */
  *verify(): Generator<void> {
    for (const directory of [this.records, this.batches])
      for (const entries = directory.entries(); !entries.next().done;) yield;
  }

  /**
   * Makes the records usable after damage. Any list may have lost names, so all are dropped. `highest` is the highest
   * job number in history, which must not be given out again.
   */
  repair(highest: number): void {
    const { store, records, batches } = this;
    repairDirectory(store, JOBS, 'sequence');
    repairDirectory(store, JOB_NAMES);
    store.transact(() => {
      for (const [key] of [...batches.entries()]) batches.delete(key);
      for (const [job, record] of [...records.entries()]) records.set(job, { ...record, unlisted: true });
      if (highest > records.lastNumber) new Directory(store, JOBS, JOB_RECORD).lastNumber = highest;
    });
  }
}
