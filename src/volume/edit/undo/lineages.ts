/**
 * History is kept by name, but an undo is about files. This reads the names that a job touched, and those that their
 * files went on to, and plays their records forward to find each file's lineage.
 */
import { isFile, isFolder, sameOwnership } from '../../modes.js';
import type { Parts } from '../../parts.js';
import type { Pausing } from '../../walk.js';
import { sameXattrs } from '../../xattrs.js';
import { keyOf, nextPlaceOf, type Place, type Point, timelineOf, type Value } from './timeline.js';

/** The program that history names for an undo's changes. */
export const UNDOER = 'yore undo';

/** The changes to take back. All of them lie after the moment `start`, and none after `end`. */
export interface Scope {
  /** Set if they are all the changes of one job. */
  readonly job?: number;
  readonly start: number;
  readonly end: number;
  readonly places: readonly Place[];
  readonly includes: (record: Pick<Point, 'moment' | 'job' | 'program'>) => boolean;
}

export interface Transition<T> {
  readonly before: T;
  readonly after: T;
  readonly moment: number;
  readonly job: number;
  readonly program: string;
  /** Whether it is one of the changes to take back. */
  readonly isTarget: boolean;
}

/** One file or folder since the start of the scope, through its renames and through the saves that replaced its inode. */
export class Lineage {
  readonly changes: Transition<Value | undefined>[] = [];
  readonly moves: Transition<Place>[] = [];
  /** Whether some change or move is a target. */
  isTarget = false;
  /** Whether nothing but the targets has had to do with it since they made it. */
  isTargetsOwn = false;
  /** Whether a version that the undo may need has been dropped. */
  hasGap = false;
  /** The last moment at which a target gave its name to another inode, or 0. */
  replacedAt = 0;
  /** Whether someone else renamed it over another file, and so made it theirs. */
  isAdopted = false;
  /** The other name that its inode had when a target removed this one. */
  survivor: Lineage | undefined;
  /** Whether it is another lineage's `survivor`. */
  isLinkedTo = false;
  /** The name without history that a target moved it to. */
  strayedTo: Place | undefined;
  /** For a folder: the record of a rename whose other end has not been seen. */
  departure: Cause | undefined;

  /** `place` is the name that it has, or had last. `nameLog` is a folder's own, and 0 for anything else. */
  constructor(
    public place: Place,
    public value: Value | undefined,
    readonly nameLog = 0,
  ) {}

  change(after: Value | undefined, cause: Cause): void {
    const before = this.value;
    this.value = after;
    if (before === after || (before && after && before.content === after.content && hasSameAttributes(before, after)))
      return;
    this.isTargetsOwn = cause.isTarget && (this.isTargetsOwn || (!before && this.changes.length === 0));
    this.isTarget ||= cause.isTarget;
    this.changes.push({ ...cause, before, after });
  }

  move(after: Place, cause: Cause): void {
    this.isTargetsOwn &&= cause.isTarget;
    this.isTarget ||= cause.isTarget;
    this.moves.push({ ...cause, before: this.place, after });
    this.place = after;
  }
}

type Cause = Omit<Transition<unknown>, 'before' | 'after'>;

export function hasSameAttributes(a: Value, b: Value): boolean {
  return sameOwnership(a, b) && sameXattrs(a.xattrs, b.xattrs) && a.rdev === b.rdev && a.target.equals(b.target);
}

/** The lineages that the scope's changes belong to, and those that they depend on. */
export async function lineagesOf(parts: Parts, scope: Scope, pausing: Pausing): Promise<Lineage[]> {
  const timelines = new Map<string, Point[]>();
  const places = [...scope.places];
  for (const place of places) {
    if (timelines.has(keyOf(place))) continue;
    const points: Point[] = [];
    timelines.set(keyOf(place), points);
    for (const point of timelineOf(parts, place, scope.start)) {
      const next = points.push(point) > 1 && nextPlaceOf(point.state);
      if (next) places.push(next);
      await pausing.pause();
    }
  }
  const tracer = new Tracer(scope, timelines);
  const byMoment = new Map<number, Point[]>();
  for (const points of timelines.values()) {
    tracer.begin(points[0]!);
    for (const point of points.slice(1))
      if (!byMoment.get(point.moment)?.push(point)) byMoment.set(point.moment, [point]);
    await pausing.pause();
  }
  for (const moment of Float64Array.from(byMoment.keys()).sort()) {
    tracer.play(byMoment.get(moment)!);
    await pausing.pause();
  }
  return tracer.lineages;
}

class Tracer {
  readonly lineages: Lineage[] = [];
  /** By place: the file that has the name, and the last one that lost it without going elsewhere. */
  private readonly holders = new Map<string, Lineage>();
  private readonly departed = new Map<string, Lineage>();
  /** By the folder's own name log, and by place. */
  private readonly folders = new Map<number, Lineage>();
  private readonly foldersAt = new Map<string, Lineage>();
  /** The places at which a target recorded something. */
  private readonly touched: Set<string>;

  constructor(
    private readonly scope: Scope,
    private readonly timelines: ReadonlyMap<string, readonly Point[]>,
  ) {
    this.touched = new Set(scope.places.map(keyOf));
  }

  begin(point: Point): void {
    const { place, value, state } = point;
    if (!value) return;
    const lineage = this.add(new Lineage(place, value, isFolder(value) ? state.nameLog : 0));
    (lineage.nameLog ? this.foldersAt : this.holders).set(keyOf(place), lineage);
    this.noteGap(lineage, point);
  }

  /** Plays the records of one moment. Files leave their names before any arrives, since two may be exchanged. */
  play(points: readonly Point[]): void {
    const moved = points.flatMap((point) => (point.value ? [] : this.leave(point)));
    for (const [lineage, to, cause] of moved) {
      const replaced = this.holders.get(keyOf(to));
      if (replaced) this.end(replaced, cause);
      lineage.isAdopted ||= replaced !== undefined && !cause.isTarget && cause.program !== UNDOER;
      lineage.move(to, cause);
      this.holders.set(keyOf(to), lineage);
    }
    for (const point of points) if (point.value) this.hold(point, point.value);
  }

  private hold(point: Point, value: Value): void {
    if (isFolder(value)) return this.holdFolder(point, value);
    const key = keyOf(point.place);
    let lineage = this.holders.get(key);
    if (!lineage) {
      // A new file at the name of a deleted one is that file saved anew, as git and many editors do it.
      const last = this.departed.get(key);
      lineage = last && !last.isTargetsOwn ? last : this.add(new Lineage(point.place, undefined));
      lineage.strayedTo = undefined;
      this.departed.delete(key);
      this.holders.set(key, lineage);
    }
    lineage.change(value, this.causeOf(point));
    this.noteGap(lineage, point);
  }

  private holdFolder(point: Point, value: Value): void {
    const { place, state } = point;
    const lineage = this.folders.get(state.nameLog) ?? this.add(new Lineage(place, undefined, state.nameLog));
    if (lineage.departure) lineage.move(place, lineage.departure);
    lineage.departure = undefined;
    lineage.change(value, this.causeOf(point));
    this.foldersAt.set(keyOf(place), lineage);
  }

  /** Returns the file and its new name, if it is to be followed there. */
  private leave(point: Point): [Lineage, Place, Cause][] {
    const { place, state, moment } = point;
    const [key, cause, next] = [keyOf(place), this.causeOf(point), nextPlaceOf(state)];
    const [folder, file] = [this.foldersAt.get(key), this.holders.get(key)];
    this.foldersAt.delete(key);
    if (folder && state.nameLogUntil === moment) {
      folder.departure = cause;
      folder.isTarget ||= cause.isTarget;
    } else folder?.change(undefined, cause);
    if (!file) return [];

    const there = next && this.holders.get(keyOf(next));
    const isMove = next !== undefined && !state.unlinked;
    const arrives = isMove && this.arrives(point, next);
    // A temporary file is not followed, so that its rename shows as a save of the file that it replaces.
    const matters = cause.isTarget ? !file.isTargetsOwn : file.isTarget || file.isLinkedTo;
    if (arrives && matters && !this.isMovedAside(point, next)) {
      this.holders.delete(key);
      return [[file, next, cause]];
    }
    if (cause.isTarget && isMove && !arrives) file.strayedTo = next;
    if (cause.isTarget && there && isMove) there.replacedAt = moment;
    if (cause.isTarget && there && !isMove) [file.survivor, there.isLinkedTo] = [there, true];
    this.end(file, cause);
    // The name of a temporary file, or of one that is not followed, is free for a file that has nothing to do with it.
    if (arrives && !matters && !this.isRefilled(point)) this.departed.delete(key);
    return [];
  }

  private end(file: Lineage, cause: Cause): void {
    file.change(undefined, cause);
    if (cause.isTarget) file.replacedAt = cause.moment;
    this.holders.delete(keyOf(file.place));
    this.departed.set(keyOf(file.place), file);
  }

  /** Whether a renamed file has history under its new name. */
  private arrives(departure: Point, to: Place): boolean {
    const [then, next] = this.around(to, departure.moment);
    return then.value !== undefined || (next?.value !== undefined && next.job === departure.job);
  }

  /** Whether a rename only makes way for a new file, as `sed -i.bak` does. The name then stands for the file. */
  private isMovedAside(departure: Point, to: Place): boolean {
    const { place, program } = departure;
    if (program === UNDOER || to.nameLog !== place.nameLog || !this.isRefilled(departure)) return false;
    if (to.name.includes(place.name)) return true;
    const end = this.timelines.get(keyOf(to))!.find(({ moment, value }) => moment > departure.moment && !value);
    return end?.job === departure.job && !nextPlaceOf(end.state);
  }

  private isRefilled({ place, moment, job }: Point): boolean {
    const [, next] = this.around(place, moment);
    return next?.value !== undefined && next.job === job && isFile(next.value);
  }

  private noteGap(lineage: Lineage, { hasGap, place, moment }: Point): void {
    if (hasGap && moment <= this.scope.end && this.touched.has(keyOf(place))) lineage.hasGap = true;
  }

  /** The last point of a place up to a moment, and the one after it. */
  private around(place: Place, moment: number): [Point, Point | undefined] {
    const points = this.timelines.get(keyOf(place))!;
    let [low, high] = [0, points.length - 1];
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if (points[middle]!.moment <= moment) low = middle;
      else high = middle - 1;
    }
    return [points[low]!, points[low + 1]];
  }

  private causeOf(point: Point): Cause {
    const { moment, job, program } = point;
    return { moment, job, program, isTarget: this.scope.includes(point) };
  }

  private add(lineage: Lineage): Lineage {
    this.lineages.push(lineage);
    if (lineage.nameLog) this.folders.set(lineage.nameLog, lineage);
    return lineage;
  }
}
