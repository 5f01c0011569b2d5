import { EMPTY } from '../../archive/contents.js';
import { materialize } from '../../archive/materialize.js';
import { YoreError } from '../../errors.js';
import type { Pacer } from '../../store/pacer.js';
import type { Name } from '../file-system.js';
import type { Parts } from '../parts.js';
import { isBelow } from '../paths.js';

/** The operations that a purge takes with it: those that read or wrote what it erases, since they could make it again. */
export class PurgedOperations {
  private readonly numbers: number[];
  private readonly outputs: number[];

  /** `erased` counts the versions of each content that are to go. */
  constructor(
    private readonly parts: Parts,
    path: Name,
    private readonly erased: ReadonlyMap<number, number>,
  ) {
    const { operations } = parts;
    this.numbers = operations.numbers().filter((number) => {
      const { inputs = [], outputs = [] } = operations.get(number) ?? {};
      return [...inputs, ...outputs].some(
        (file) => (file.content !== EMPTY && erased.has(file.content)) || isBelow(file.path.toString('latin1'), path),
      );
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
