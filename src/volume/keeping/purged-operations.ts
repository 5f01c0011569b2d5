import { EMPTY } from '../../archive/contents.js';
import { materialize } from '../../archive/materialize.js';
import { YoreError } from '../../errors.js';
import type { Pacer } from '../../store/pacer.js';
import type { Name } from '../file-system.js';
import type { Reached } from '../history-walk.js';
import type { OperationFile } from '../operations.js';
import type { Parts } from '../parts.js';
import { isBelow } from '../paths.js';

/** Adds the archives of the names that those files were renamed from. An operation may hold a version that retention has dropped from both. */
function withFormerNames({ ledgers }: Parts, archives: readonly number[], all: readonly Reached[]): Set<number> {
  const sources = new Map<number, number[]>();
  for (const { node } of all.filter(({ kind }) => kind === 'ledger')) {
    for (const [name] of ledgers.states({ node, until: Infinity })) {
      for (const [, { movedTo, movedName, archive }] of ledgers.changes(node, name)) {
        const goal = movedTo && archive && ledgers.state(movedTo, movedName.toString('latin1')).archive;
        if (goal && !sources.get(goal)?.push(archive)) sources.set(goal, [archive]);
      }
    }
  }
  const lineage = new Set(archives);
  for (const archive of lineage) for (const source of sources.get(archive) ?? []) lineage.add(source);
  return lineage;
}

/** The operations that a purge takes with it: those that read or wrote what it erases, since they could make it again. */
export class PurgedOperations {
  private readonly numbers: number[];
  private readonly outputs: number[];
  /** How many versions of each content are to go. */
  private readonly erased = new Map<number, number>();

  /** `purged` are the archives at or below the path, and `all` is all of history. */
  constructor(
    private readonly parts: Parts,
    path: Name,
    purged: readonly number[],
    all: readonly Reached[],
  ) {
    const { operations, archives } = parts;
    for (const archive of purged)
      for (const [, { content }] of archives.versions(archive))
        this.erased.set(content, (this.erased.get(content) ?? 0) + 1);
    const lineage = withFormerNames(parts, purged, all);
    const isPurged = (file: OperationFile): boolean =>
      (file.content !== EMPTY && this.erased.has(file.content)) ||
      lineage.has(file.archive) ||
      isBelow(file.path.toString('latin1'), path);
    this.numbers = operations.numbers().filter((number) => {
      const { inputs = [], outputs = [] } = operations.get(number) ?? {};
      return [...inputs, ...outputs].some(isPurged);
    });
    this.outputs = this.numbers
      .flatMap((number) =>
        operations.get(number)!.outputs.filter(({ content }) => operations.makerOf(content) === number),
      )
      .map(({ content }) => content);
  }

  /** Turns the versions that they made, and that are to stay, into bytes. */
  async spare(pacer: Pacer): Promise<void> {
    const { archives, holds } = this.parts;
    const going = new Map(this.erased);
    for (const [, content] of holds.entries()) if (going.has(content)) going.set(content, going.get(content)! + 1);
    for (const content of this.outputs.filter((output) => archives.contents.isByOperation(output)))
      if (archives.contents.get(content).tally.pins !== going.get(content))
        await materialize(archives.contents, content, pacer);
  }

  remove(): void {
    for (const number of this.numbers) this.parts.operations.remove(number);
  }

  /** Call it at the end of the purge's transaction. */
  checkNoneNeeded(): void {
    if (this.outputs.some((content) => this.parts.archives.contents.isByOperation(content)))
      throw new YoreError(
        'EBUSY',
        "A version that would stay needs an operation that would go.\nRun 'yore materialize', and purge again.",
      );
  }
}
