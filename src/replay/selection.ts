import { unlessDamaged } from '../store/damage.js';
import type { Operation } from '../volume/api/types.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { savingOf } from './costs.js';
import { costOf, type Dependencies } from './dependencies.js';
import { isDependency, programOf } from './log.js';
import type { Preparation } from './preparation.js';
import type { OperationReplayer } from './replayer.js';

/** Decides which operations keep their logs, and which are worth the steps of `Preparation`. */
export class Selection {
  constructor(
    private readonly volume: Pick<VolumeApi, 'operations' | 'contents' | 'config' | 'store'>,
    private readonly dependencies: Dependencies,
    private readonly replayer: OperationReplayer,
    private readonly preparation: Preparation,
  ) {}

  async run(mayTry: boolean): Promise<void> {
    const { operations } = this.volume;
    const isEidetic = this.volume.config.policy === 'eidetic';
    if (!isEidetic) operations.removeUnused(!this.volume.config.dropBytes);
    for (const number of operations.numbers()) {
      await this.preparation.assess(number);
      if (isEidetic) await this.preparation.equip(number);
      else this.discardIfUseless(number);
    }
    if (!mayTry || !this.volume.config.dropBytes) return;
    for (const number of this.worthTrying()) await this.preparation.runTrial(number);
    for (const number of this.worthEquipping()) await this.preparation.equip(number);
  }

  private discardIfUseless(number: number): void {
    const { operations, contents } = this.volume;
    const operation = operations.get(number);
    const outputs = operation?.outputs.filter((output) => this.preparation.exists(output)) ?? [];
    if (!operation?.log || outputs.some(({ content }) => contents.isByOperation(content))) return;
    if (operation.tried && !outputs.some(({ reproduced }) => reproduced)) operations.dropLog(number, operation.problem);
    else if (savingOf(operation, outputs, 0) <= 0)
      operations.dropLog(number, 'it was larger than what the command made');
  }

  private worthTrying(): number[] {
    return this.profitable(
      ({ tried }) => !tried,
      () => true,
    );
  }

  private worthEquipping(): number[] {
    return this.profitable(
      ({ equipped }) => !equipped,
      ({ tried }) => tried,
    );
  }

  /**
   * The operations that save space. The runs of one program share their dependencies, so they are weighed as a group:
   * the savings of the runs for which `counts` holds must exceed the cost of the dependencies that are not stored yet.
   * Of each such group, returns the operations for which `isWanted` holds.
   */
  private profitable(isWanted: (operation: Operation) => boolean, counts: (operation: Operation) => boolean): number[] {
    const { operations } = this.volume;
    const { replayPriceStored, materializationDelay, maxSize = Infinity } = this.volume.config;
    const groups = new Map<string, { number: number; operation: Operation; saving: number }[]>();
    for (const number of operations.numbers()) {
      const operation = operations.get(number)!;
      const { log, tried, equipped, milliseconds, command } = operation;
      if (!log || (tried && equipped) || !counts(operation) || milliseconds * 1000 > materializationDelay) continue;
      const outputs = operation.outputs.filter(
        (output) => this.preparation.exists(output) && (!tried || output.reproduced),
      );
      const member = { number, operation, saving: savingOf(operation, outputs, replayPriceStored) };
      if (member.saving > 0 && !groups.get(programOf(command))?.push(member)) groups.set(programOf(command), [member]);
    }
    return [...groups.values()].flatMap((group) => {
      const files = group.flatMap(({ operation }) => unlessDamaged(() => this.replayer.logOf(operation).files) ?? []);
      const cost = costOf(files.filter((file) => isDependency(file) && this.dependencies.find(file) === undefined));
      const pays =
        group.reduce((sum, { saving }) => sum + saving, 0) > cost &&
        (cost === 0 || this.volume.store.storedBytes() + cost < maxSize);
      return pays ? group.filter(({ operation }) => isWanted(operation)).map(({ number }) => number) : [];
    });
  }
}
