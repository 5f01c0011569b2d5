/** Works out what one file would hold, and what its name would be, without the changes that are to be taken back. */
import type { ExtendedAttribute } from '../../../os/file-calls.js';
import { isFile, isFolder, S_IFMT } from '../../modes.js';
import { findXattr } from '../../xattrs.js';
import { hasSameAttributes, type Lineage, type Transition, UNDOER } from './lineages.js';
import type { MergeFailure } from './merge.js';
import type { ByteReader } from './reader.js';
import { keyOf, type Place, type Value } from './timeline.js';

type Held = Value | undefined;
type Run<T> = Pick<Transition<T>, 'before' | 'after'>;

/** `edited`: a target made the file, and someone else has changed it. `taken`: a target deleted it, and it exists. */
export type Collision = MergeFailure | 'edited' | 'taken';

export interface Reverted {
  /** After a collision, this has only the later runs taken back. */
  readonly value: Held;
  readonly collision?: Collision;
  /** What the file held before the run that collided. */
  readonly earlier?: Value;
}

const COLLIDES = Symbol('collides');

/** Takes back each run of targets, the latest first, by a three-way merge with what the file holds by then. */
export async function revertValue(reader: ByteReader, lineage: Lineage, current: Held): Promise<Reverted> {
  let runs: Run<Held>[] = [];
  /** An earlier undo of `runs`. If that is undone in turn, the targets are in force again. */
  let undone: Run<Held> | undefined;
  const takesBack = async ({ before, after }: Run<Held>, what: Run<Held>[]): Promise<boolean> => {
    const { value, collision } = await revertRuns(reader, what, before);
    return !collision && (await areSame(reader, value, after));
  };
  for (const run of runsOf(lineage.changes)) {
    if (run.isTarget) runs.push(run);
    else if (run.program !== UNDOER) continue;
    else if (runs.length > 0 && (await takesBack(run, runs))) [runs, undone] = [[], run];
    else if (undone && (await takesBack(run, [undone]))) [runs, undone] = [[...runs, run], undefined];
  }
  const reverted = await revertRuns(reader, runs, current);
  return current && !reverted.value && lineage.isAdopted ? { value: current, collision: 'edited' } : reverted;
}

/** The name without the targets' renames. A name that someone else has given the file since then stays. */
export function revertPlace({ moves, place }: Lineage): Place {
  const targets = runsOf(moves).filter(({ isTarget }) => isTarget);
  return targets.reduceRight((now, { before, after }) => (keyOf(now) === keyOf(after) ? before : now), place);
}

export async function areSame(reader: ByteReader, a: Held, b: Held): Promise<boolean> {
  return a && b ? hasSameAttributes(a, b) && reader.areSame(a.content, b.content) : a === b;
}

export function isSameKind(a: Value, b: Value): boolean {
  return (a.mode & S_IFMT) === (b.mode & S_IFMT) && a.rdev === b.rdev && a.target.equals(b.target);
}

/** Joins targets that follow each other, and likewise the changes of any other one job. */
function runsOf<T>(transitions: readonly Transition<T>[]): Transition<T>[] {
  const runs: Transition<T>[] = [];
  for (const next of transitions) {
    const last = runs.at(-1);
    const continues = last?.isTarget === next.isTarget && (next.isTarget || last.job === next.job);
    if (continues) runs[runs.length - 1] = { ...last, after: next.after };
    else runs.push(next);
  }
  return runs;
}

async function revertRuns(reader: ByteReader, runs: readonly Run<Held>[], current: Held): Promise<Reverted> {
  let value = current;
  for (const run of runs.toReversed()) {
    const next = await revertRun(reader, run, value);
    if (typeof next === 'string') return { value, collision: next, earlier: run.before };
    value = next;
  }
  return { value };
}

async function revertRun(reader: ByteReader, { before, after }: Run<Held>, current: Held): Promise<Held | Collision> {
  if (!before && !after) return current;
  // What someone else has deleted stays deleted.
  if (!current) return after ? undefined : before;
  if (!after) return isFolder(current) || (await hasSameBytes(reader, current, before!)) ? current : 'taken';
  if (!before) return (await hasSameBytes(reader, current, after)) ? undefined : 'edited';
  if (![before, after].every((value) => isSameKind(value, current))) {
    if (await hasSameBytes(reader, current, after)) return before;
    const isNothingToDo = (await hasSameBytes(reader, current, before)) || (await hasSameBytes(reader, before, after));
    return isNothingToDo ? current : 'conflict';
  }
  const [mode, uid, gid] = (['mode', 'uid', 'gid'] as const).map((key) => pick(before[key], after[key], current[key]));
  const xattrs = revertXattrs(before, after, current);
  if (typeof mode !== 'number' || typeof uid !== 'number' || typeof gid !== 'number' || !xattrs) return 'conflict';
  const attributes = { mode, uid, gid, xattrs };
  if (!isFile(current) || (await reader.areSame(before.content, after.content))) return { ...current, ...attributes };
  if (await reader.areSame(current.content, after.content)) return { ...before, ...attributes };
  if (await reader.areSame(current.content, before.content)) return { ...current, ...attributes };
  const content = await reader.merge(after.content, current.content, before.content);
  return typeof content === 'string' ? content : { ...current, ...attributes, content };
}

async function hasSameBytes(reader: ByteReader, a: Value, b: Value): Promise<boolean> {
  return isSameKind(a, b) && reader.areSame(a.content, b.content);
}

/** A three-way merge of something that has no parts. */
function pick<T>(before: T, after: T, current: T): T | typeof COLLIDES {
  if (current === after) return before;
  return before === after || current === before ? current : COLLIDES;
}

/** Each attribute is merged by itself. Undefined if one collides. */
function revertXattrs(before: Value, after: Value, current: Value): ExtendedAttribute[] | undefined {
  const names = new Set([...before.xattrs, ...current.xattrs].map(({ name }) => name.toString('latin1')));
  const xattrs: ExtendedAttribute[] = [];
  for (const name of names) {
    const valueIn = ({ xattrs }: Value): string | undefined => findXattr(xattrs, name)?.value.toString('latin1');
    const value = pick(valueIn(before), valueIn(after), valueIn(current));
    if (value === COLLIDES) return undefined;
    if (value !== undefined) xattrs.push({ name: Buffer.from(name, 'latin1'), value: Buffer.from(value, 'latin1') });
  }
  const isUnchanged = xattrs.length === current.xattrs.length && xattrs.every((xattr) => hasXattr(current, xattr));
  return isUnchanged ? [...current.xattrs] : xattrs;
}

function hasXattr({ xattrs }: Value, { name, value }: ExtendedAttribute): boolean {
  return findXattr(xattrs, name.toString('latin1'))?.value.equals(value) === true;
}
