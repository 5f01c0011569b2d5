/** The faults that were found in a store's files. They are kept so that `status` can warn of a disk that is failing. */
import path from 'node:path';
import type { Log } from '../../errors.js';
import { readLimitedSync } from '../../os/read-limited.js';
import { type Disk, replaceFileNow } from '../disk.js';

const FAULTS_FILE = 'faults';
const MOST_FAULTS = 1000;
const MOST_FILE_BYTES = 1024 * 1024;
const LINE = /^(\d{4}-\S+Z) (repaired|not repaired): (\S+) at byte (\d+)$/;

export interface Fault {
  /** When it was found, in milliseconds since 1970. */
  readonly time: number;
  /** A path within the store. */
  readonly file: string;
  /** Where the first bad block begins. */
  readonly position: number;
  readonly repaired: boolean;
}

export interface FaultReport {
  /** Oldest first. */
  readonly faults: readonly Fault[];
  /** The path of the file that lists the faults. */
  readonly list: string;
}

function describe({ file, position, repaired }: Omit<Fault, 'time'>): string {
  return `${repaired ? 'repaired' : 'not repaired'}: ${file} at byte ${position}`;
}

function lineOf(fault: Fault): string {
  return `${new Date(fault.time).toISOString()} ${describe(fault)}\n`;
}

/** Nothing here throws: the list is advice, and the user may delete it at any time. */
export class FaultLog {
  readonly path: string;
  /** The faults found since the store was opened, up to the same limit as the file. */
  readonly recent: Fault[] = [];
  /** The faults that the file lacks, because the disk was full or read-only. */
  private unwritten: Fault[] = [];

  constructor(
    store: string,
    private readonly disk: Disk,
    private readonly log: Log,
  ) {
    this.path = path.join(store, FAULTS_FILE);
  }

  /** Oldest first. */
  list(): Fault[] {
    return [...this.read(), ...this.unwritten].slice(-MOST_FAULTS);
  }

  report(): FaultReport {
    return { faults: this.list(), list: this.path };
  }

  /** Logs and lists a fault. One that was not repaired is found again at every read, but is listed only once. */
  add(found: Omit<Fault, 'time'>): void {
    const isRepeat = (fault: Fault): boolean => !found.repaired && describe(fault) === describe(found);
    if (this.recent.some(isRepeat)) return;
    const fault = { ...found, time: Date.now() };
    if (this.recent.push(fault) > MOST_FAULTS) this.recent.shift();
    const advice = found.repaired ? 'the disk may be failing' : "run 'yore check' to see what that touches";
    this.log(`a fault in the store was ${describe(found)}; ${advice}`);
    const listed = this.list();
    if (listed.some(isRepeat)) return;
    try {
      const text = [...listed, fault].slice(-MOST_FAULTS).map(lineOf).join('');
      replaceFileNow(this.disk, this.path, Buffer.from(text), { sync: false });
      this.unwritten = [];
    } catch {
      this.unwritten = [...this.unwritten, fault].slice(-MOST_FAULTS);
    }
  }

  private read(): Fault[] {
    let text: string;
    try {
      text = readLimitedSync(this.path, MOST_FILE_BYTES).toString('latin1');
    } catch {
      return [];
    }
    return text.split('\n').flatMap((line) => {
      const [, stamp = '', outcome, file = '', position] = LINE.exec(line) ?? [];
      const time = Date.parse(stamp);
      return Number.isNaN(time) ? [] : [{ time, file, position: Number(position), repaired: outcome === 'repaired' }];
    });
  }
}
