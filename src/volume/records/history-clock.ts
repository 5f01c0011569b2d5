import { unlessDamaged } from '../../store/damage.js';
import { Directory } from '../../store/directory.js';
import { keyNumber, numberKey } from '../../store/keys.js';
import { repairDirectory } from '../../store/repair/directory.js';
import { messageCodec } from '../../store/schema.js';
import type { Store } from '../../store/store.js';
import { type ClockJump, type ClockState, jumpBefore, timeAt } from '../clock-jumps.js';
import { timestampOf, wallMicros } from '../../os/clock.js';
import type { Timestamp } from '../file-system.js';
import { CLOCK_JUMPS } from './well-known-nodes.js';

/** The least distance between two moments, in microseconds. The gap is for a record that must come just before one. */
const STEP = 2;
/**
 * A clock that is behind the last moment by less than this was not set back: moments were taken faster than it ticks.
 */
const JITTER = 5000;
/** A smaller jump forward is taken for time that has passed. */
export const LEAST_JUMP = 60e6;
const DAY = 86_400e6;
/** Later times are clamped to this one, which keeps moments decades below 2^53. */
const LATEST_TIME = Date.UTC(2200, 0) * 1000;
/**
 * A forward jump of under a day, such as a night with the volume closed, is deleted once this many jumps have followed
 * it.
 */
const RECENT_JUMPS = 500;

/** The name of the counter of stored jumps, which shows when some have been lost. */
const JUMP_COUNT = 'jumps';

type StoredJump = Omit<ClockJump, 'moment'>;

export const CLOCK_JUMP = messageCodec<StoredJump>('ClockJump', ({ offset, size, trusted }) => ({
  offset,
  size,
  trusted,
}));

/** A time of the wall clock, with the monotonic clock's reading then. */
interface Reading {
  readonly time: number;
  readonly monotonic: number;
}

const monotonicMicros = (): number => Math.floor(performance.now() * 1000);

/**
 * Issues moments: the strictly rising numbers that order a store's history. It also records each jump of the wall
 * clock, so that any moment can be converted to the time that the clock showed then (see clock-jumps.ts). A jump is
 * recorded with the first moment after it, and never changes the time of an earlier moment.
 */
export class HistoryClock {
  /** Called for each jump that is added, changed or deleted, in the same transaction. */
  onChange: (moment: number) => void = () => undefined;
  /** Whether a moment has been given out since the store was opened. */
  isUsed = false;
  /** Set if some jumps could not be read, so that times may be wrong. */
  isDamaged = false;
  private readonly directory: Directory<StoredJump>;
  private loaded: ClockJump[] = [];
  /** The clocks' readings at the last moment. The monotonic clock counts as stopped while the store was closed. */
  private last: Reading = { time: 0, monotonic: 0 };
  /** While set, moments follow each other as closely as they can. */
  private isImmediate = false;

  constructor(private readonly store: Store) {
    this.directory = new Directory(store, CLOCK_JUMPS, CLOCK_JUMP);
    this.load();
  }

  /** What the wall clock showed at a moment. */
  timeOf(moment: number): number {
    return timeAt(this.jumps(), moment);
  }

  /** Like `timeOf`, as a file's timestamp. */
  timestampOf(moment: number): Timestamp {
    return timestampOf(this.timeOf(moment));
  }

  /** The last moment that was given out. Every change so far is at or before it. */
  lastMoment(): number {
    return this.store.counter('clock');
  }

  /** The current moment and all jumps, including one that `next` would record now. It writes nothing. */
  state(): ClockState {
    const { moment, jump } = this.plan(this.read());
    return { jumps: jump ? [...this.jumps(), jump] : this.jumps(), now: moment };
  }

  /** A new moment, later than all before it. `time` is for a change that happened a little earlier than now. */
  next(time?: number): number {
    const reading = this.read();
    if (time !== undefined && this.jumps().length === 0)
      return this.nextBeforeJumps(Math.min(time, LATEST_TIME), reading);
    const { moment: present, jump } = this.plan(reading);
    const wanted = this.isImmediate ? 0 : time === undefined ? present : present - (reading.time - time);
    const moment = jump ? present : Math.min(present, Math.max(wanted, this.latest() + STEP));
    if (jump) this.store.transact(() => (this.store.setCounter('clock', moment), this.note(jump)));
    else this.store.setCounter('clock', moment);
    this.last = reading;
    this.isUsed = true;
    return moment;
  }

  /** Runs `work` so that its first change comes at the very next moment after the last one. */
  immediately<T>(work: () => T): T {
    this.isImmediate = true;
    try {
      return work();
    } finally {
      this.isImmediate = false;
    }
  }

  /** Takes a moment, unless one was taken within `span`, so that idle time is not later mistaken for a jump. */
  markAfter(span: number): void {
    if (Math.abs(this.read().time - this.last.time) >= span) this.next();
  }

  /** Marks all forward jumps so far as trusted: the user has confirmed that the skipped time really passed. */
  trust(): void {
    this.store.transact(() => {
      this.next();
      for (const jump of this.jumps()) if (jump.size > 0 && !jump.trusted) this.put({ ...jump, trusted: true });
    });
    this.load();
  }

  /** The jumps that have been noted. */
  jumps(): readonly ClockJump[] {
    // The counter is behind the last jump only if the transaction that noted it was rolled back.
    if ((this.loaded.at(-1)?.moment ?? 0) > this.counter() && !this.isDamaged) this.load();
    return this.loaded;
  }

  /** The jump that was noted at exactly this moment. */
  jumpAt(moment: number): ClockJump | undefined {
    const jump = this.jumps()[jumpBefore(this.jumps(), moment)];
    return jump?.moment === moment ? jump : undefined;
  }

  /**
   * For a clone: replaces the jumps with those of the original store, and continues from that store's latest moment.
   */
  adopt(jumps: readonly ClockJump[], latest: number): void {
    this.store.transact(() => {
      for (const { moment } of this.jumps()) this.directory.delete(numberKey(moment));
      for (const jump of jumps) this.put(jump);
      this.store.setCounter(JUMP_COUNT, jumps.length);
      this.store.setCounter('clock', Math.max(latest, jumps.at(-1)?.moment ?? 0));
    });
    this.load();
  }

  /** Keeps the jumps that can be read, and goes on from no earlier than `latest`. Returns whether any are lost. */
  repair(latest: number): boolean {
    repairDirectory(this.store, CLOCK_JUMPS);
    this.load();
    const isShortened = this.loaded.length < this.store.counter(JUMP_COUNT);
    this.store.setCounter(JUMP_COUNT, this.loaded.length);
    this.store.setCounter('clock', Math.max(latest, this.latest()));
    this.load();
    return isShortened;
  }

  /** Dates a save that a store of format 1 left unfinished. As in that format, no jump is recorded for it. */
  private nextBeforeJumps(time: number, { monotonic }: Reading): number {
    const moment = Math.max(time, this.latest() + STEP);
    this.store.setCounter('clock', moment);
    this.last = { time: moment, monotonic };
    return moment;
  }

  private read(): Reading {
    return { time: Math.min(Math.max(0, wallMicros()), LATEST_TIME), monotonic: monotonicMicros() };
  }

  private counter(): number {
    return unlessDamaged(() => this.store.counter('clock')) ?? 0;
  }

  private latest(): number {
    return Math.max(this.counter(), this.loaded.at(-1)?.moment ?? 0);
  }

  /** The moment for a reading of the clock, and the jump that must be noted with it. */
  private plan({ time, monotonic }: Reading): { moment: number; jump?: ClockJump } {
    const previous = this.jumps().at(-1);
    const [earliest, offset] = [this.latest() + STEP, previous?.offset ?? 0];
    const expected = Math.max(this.last.time + monotonic - this.last.monotonic, earliest - 1 - offset);
    const size = time - expected;
    const isSetBack = time + offset < earliest - JITTER;
    // A jump forward uses up the offset, or a clock that flaps would push moments ever further ahead.
    const isCaughtUp = offset > 0 && (time >= earliest + JITTER || size >= DAY);
    if (previous && !isSetBack && !isCaughtUp && size < LEAST_JUMP)
      return { moment: Math.max(earliest, time + offset) };
    const isEven = !isSetBack && !isCaughtUp;
    const moment = Math.max(earliest, isEven ? time + offset : time);
    const jump = {
      moment: moment - 1,
      offset: isEven ? offset : moment - time,
      size: earliest === STEP ? 0 : size,
      trusted: false,
    };
    return { moment, jump };
  }

  private note(jump: ClockJump): void {
    this.put(jump);
    const jumps = [...this.loaded, jump];
    const index = jumps.length - RECENT_JUMPS;
    const [before, old] = [jumps[index - 1], jumps[index]];
    const isBreak = before && old?.offset === before.offset && before.size >= 0 && old.size > 0 && old.size < DAY;
    if (isBreak) {
      this.onChange(old.moment);
      unlessDamaged(() => this.directory.delete(numberKey(old.moment)));
      jumps.splice(index, 1);
    } else unlessDamaged(() => this.store.count(JUMP_COUNT, 1));
    this.loaded = jumps;
  }

  private put({ moment, ...stored }: ClockJump): void {
    this.onChange(moment);
    // Damage here must not keep a file from being saved.
    unlessDamaged(() => this.directory.set(numberKey(moment), stored));
  }

  private load(): void {
    const jumps: ClockJump[] = [];
    const isWhole = unlessDamaged(() => {
      for (const [key, stored] of this.directory.entries()) jumps.push({ moment: keyNumber(key), ...stored });
      return jumps.length === this.store.counter(JUMP_COUNT);
    });
    this.loaded = jumps;
    this.isDamaged = !isWhole || this.latest() > this.counter();
    this.last = { time: timeAt(jumps, this.latest()), monotonic: monotonicMicros() };
  }
}
