/** The simulated event loop: one task at a time, in a fixed order, on a clock that moves only when it is told to. */
import { Random } from '../random.js';

/** The true time at which every simulation begins. It is far from the real time, so the two cannot be confused. */
export const EPOCH_MS = Date.UTC(2061, 2, 9, 10);
/** Work that needs more simulated time than this is taken to hang. */
const LONGEST_MS = 6 * 3_600_000;

const realImmediate = setImmediate;
const drainPromises = () => new Promise((resolve) => realImmediate(resolve));

/** Thrown to the simulator, and never to the product, when the process that it was calling has died. */
export class Crashed extends Error {}

/** One run of a daemon or a command. Once it is dead, none of its timers fire and none of its I/O completes. */
export class Process {
  isDead = false;
  /** How to close each descriptor, database or iterator that it has open. */
  readonly resources = new Map<unknown, () => unknown>();
  /** Called before each piece of I/O: at every moment when a crash would have another outcome. */
  onMoment: () => void = () => undefined;

  constructor(
    readonly id: number,
    /** How far the wall clock of its machine is from the true time. */
    readonly clock: { offsetMs: number },
  ) {}
}

export interface Task {
  readonly owner: Process;
  readonly run: () => unknown;
}

let processes = 0;

export class Scheduler {
  /** Set while simulated code runs. Node's own functions are replaced only for that time. */
  static active: Scheduler | undefined;

  /** The monotonic clock, in whole milliseconds. */
  now = 1000;
  /** How many records have been read from LevelDB. */
  lookups = 0;
  /** The process whose code is running. */
  owner = this.spawn({ offsetMs: 0 });
  readonly random: Random;
  private readonly ready: Task[] = [];
  private readonly timers = new Map<Task, number>();

  constructor(seed: number) {
    this.random = new Random(`product ${seed}`);
  }

  get trueTime(): number {
    return EPOCH_MS + this.now;
  }

  spawn(clock: Process['clock']): Process {
    return new Process(++processes, clock);
  }

  /** Runs real I/O when its turn comes, while nothing else runs. */
  io<T>(work: () => T | Promise<T>): Promise<T> {
    const { owner } = this;
    return new Promise((resolve, reject) => {
      const run = () => {
        owner.onMoment();
        return owner.isDead ? undefined : this.outside(work).then(resolve, reject);
      };
      this.ready.push({ owner, run });
    });
  }

  schedule(task: Task, delayMs: number): void {
    this.timers.delete(task);
    this.timers.set(task, this.now + Math.ceil(delayMs));
  }

  /** Returns whether the task was waiting. */
  cancel(task: Task): boolean {
    return this.timers.delete(task);
  }

  /** Calls synchronous code as a process. */
  call<T>(owner: Process, work: () => T): T {
    const before = this.owner;
    this.owner = owner;
    try {
      const result = work();
      if (!owner.isDead) return result;
    } catch (error) {
      if (!owner.isDead) throw error;
    } finally {
      this.owner = before;
    }
    throw new Crashed();
  }

  /** Runs the tasks of all processes until `work` is done, or its process dies. */
  async run<T>(owner: Process, work: () => T | Promise<T>): Promise<T> {
    const deadline = this.now + LONGEST_MS;
    let isDone = false;
    this.owner = owner;
    const result = (async () => work())().finally(() => (isDone = true));
    result.catch(() => undefined);
    await drainPromises();
    while (!isDone && !owner.isDead) {
      if (!(await this.runNext(deadline))) throw new Error('It hangs, or waits for something that is not simulated.');
    }
    if (owner.isDead) throw new Crashed();
    return result;
  }

  /** Lets time pass, with everything that falls due in it. */
  async pass(milliseconds: number): Promise<void> {
    const end = this.now + milliseconds;
    await drainPromises();
    while (this.now < end && (await this.runNext(end)));
    this.now = Math.max(this.now, end);
  }

  /** Ends a process, and closes what it had open as the kernel would. */
  async reap(process: Process): Promise<void> {
    process.isDead = true;
    await drainPromises();
    for (const close of [...process.resources.values()].reverse()) await this.outside(close);
    process.resources.clear();
  }

  /** Runs `work` with Node's real functions. */
  private async outside<T>(work: () => T | Promise<T>): Promise<T> {
    Scheduler.active = undefined;
    try {
      return await work();
    } finally {
      Scheduler.active = this;
    }
  }

  private async runNext(deadline: number): Promise<boolean> {
    const task = this.dueTimer(this.now) ?? this.ready.shift() ?? this.dueTimer(deadline);
    if (!task || this.now > deadline + LONGEST_MS) return false;
    if (task.owner.isDead) return true;
    this.owner = task.owner;
    this.now++;
    await task.run();
    await drainPromises();
    return true;
  }

  /** Takes the first timer that is due by `deadline`, and moves the clock on to it. */
  private dueTimer(deadline: number): Task | undefined {
    let [first, firstAt]: [Task | undefined, number] = [undefined, deadline + 1];
    for (const [task, at] of this.timers) if (at < firstAt) [first, firstAt] = [task, at];
    if (!first) return undefined;
    this.timers.delete(first);
    this.now = Math.max(this.now, firstAt);
    return first;
  }
}
