import { EMPTY } from '../../archive/contents.js';
import { materialize } from '../../archive/materialize.js';
import { YoreError } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { decode, messageCodec } from '../../store/schema.js';
import type { Name } from '../file-system.js';
import type { Reached } from '../history/history-walk.js';
import type { Operation, OperationFile } from '../records/operations.js';
import type { Parts } from '../parts.js';
import { isBelow } from '../paths.js';

const LOGGED_WRITES = messageCodec<{ written: Buffer[] }>('OperationLog');

/** Format 1 kept the paths that a command wrote to only in its log. */
function writtenInLog({ archives }: Parts, { log, mountPoint }: Operation): Name[] {
  const top = `${mountPoint.toString('latin1')}/`;
  const logged = log ? unlessDamaged(() => decode(LOGGED_WRITES, archives.contents.bytes(log)).written) : undefined;
  const paths = logged?.map((path) => path.toString('latin1')) ?? [];
  return paths.filter((path) => path.startsWith(top)).map((path) => path.slice(top.length));
}

/** What a purge erases. */
export interface PurgeScope {
  readonly path: Name;
  /** The archives at or below the path. */
  readonly archives: readonly number[];
  /** The contents of the files that exist there. */
  readonly live: ReadonlySet<number>;
  /** All of history. */
  readonly all: readonly Reached[];
}

/**
 * Returns `archives` together with the archives of the names that their files were renamed from. An operation may hold
 * a version that retention has dropped under both names.
 */
function withFormerNames({ nameLogs }: Parts, archives: readonly number[], all: readonly Reached[]): Set<number> {
  const sources = new Map<number, number[]>();
  for (const { node } of all.filter(({ kind }) => kind === 'nameLog')) {
    for (const [name] of nameLogs.states({ node, until: Infinity })) {
      for (const [, { movedTo, movedName, archive }] of nameLogs.changes(node, name)) {
        const goal = movedTo && archive && nameLogs.state(movedTo, movedName.toString('latin1')).archive;
        if (goal && !sources.get(goal)?.push(archive)) sources.set(goal, [archive]);
      }
    }
  }
  const lineage = new Set(archives);
  for (const archive of lineage) for (const source of sources.get(archive) ?? []) lineage.add(source);
  return lineage;
}

/** The operations that a purge removes: those that read or wrote an erased file, since a replay could recreate it. */
export class PurgedOperations {
  readonly numbers = new Set<number>();
  /** The contents that those operations read at the purged path, and that are not versions. */
  readonly unversionedInputs = new Set<number>();
  private readonly outputs: number[] = [];
  /** For each content, how many of the versions that hold it will be erased. */
  private readonly erased = new Map<number, number>();

  private constructor(
    private readonly parts: Parts,
    private readonly path: Name,
  ) {}

  static async find(parts: Parts, scope: PurgeScope, slicer: TimeSlicer): Promise<PurgedOperations> {
    const found = new PurgedOperations(parts, scope.path);
    await found.search(scope, slicer);
    return found;
  }

  private async search({ path, archives: purged, live, all }: PurgeScope, slicer: TimeSlicer): Promise<void> {
    const { parts } = this;
    const { operations, archives } = parts;
    for (const archive of purged)
      for (const [, { content }] of archives.versions(archive))
        this.erased.set(content, (this.erased.get(content) ?? 0) + 1);
    const lineage = withFormerNames(parts, purged, all);
    const formerPaths = operations.unversioned.formerPaths(path);
    const isPurgedVersion = (file: OperationFile): boolean =>
      (file.content !== EMPTY && this.erased.has(file.content)) ||
      lineage.has(file.archive) ||
      isBelow(file.path.toString('latin1'), path);

    for (const number of operations.numbers()) {
      await slicer.pause();
      const operation = operations.get(number);
      if (!operation) continue;
      const { inputs, outputs } = operation;
      const wasPurgedPath = (used: Name): boolean =>
        formerPaths.some((former) => number < former.before && isBelow(used, former.path));
      const read = inputs.filter(
        ({ archive, content, path: used }) =>
          !archive && ((content !== EMPTY && live.has(content)) || wasPurgedPath(used.toString('latin1'))),
      );
      const isPurged =
        read.length > 0 ||
        [...inputs, ...outputs].some(isPurgedVersion) ||
        (operations.unversioned.writtenBy(number) ?? writtenInLog(parts, operation)).some(wasPurgedPath);
      if (!isPurged) continue;
      this.numbers.add(number);
      for (const { content } of read) this.unversionedInputs.add(content);
      for (const { content } of outputs) if (operations.makerOf(content) === number) this.outputs.push(content);
    }
  }

  /** Stores as bytes the versions that these operations made and that the purge keeps. */
  async materializeKept(slicer: TimeSlicer): Promise<void> {
    const { archives, holds } = this.parts;
    const going = new Map(this.erased);
    for (const [, content] of holds.entries()) if (going.has(content)) going.set(content, going.get(content)! + 1);
    for (const content of this.outputs.filter((output) => archives.contents.isByOperation(output)))
      if (archives.contents.get(content).tally.pins !== going.get(content))
        await materialize(archives.contents, content, slicer);
  }

  remove(): void {
    for (const number of this.numbers) this.parts.operations.remove(number);
    this.parts.operations.unversioned.forget(this.path);
  }

  /** Throws if a remaining version needs a removed operation. Call it at the end of the purge's transaction. */
  checkNoneNeeded(): void {
    if (this.outputs.some((content) => this.parts.archives.contents.isByOperation(content)))
      throw new YoreError(
        'EBUSY',
        "A version that would stay needs an operation that would go.\nRun 'yore materialize', and purge again.",
      );
  }
}
