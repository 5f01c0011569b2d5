/** A remote in memory, behind a network that can lose requests and answers. */
import { YoreError } from '../../../src/errors.js';
import type { Objects } from '../../../src/remote/objects/objects.js';
import type { Scheduler } from './scheduler.js';

export class Network {
  readonly objects = new Map<string, Buffer>();
  /** The share of calls that fail. Half of those fail after they have taken effect. */
  lossRate = 0;

  constructor(private readonly scheduler: Scheduler) {}

  readonly connect = async (): Promise<Objects> => this.connection((work) => this.lossily(work));
  readonly connectReliably = async (): Promise<Objects> => this.connection((work) => this.scheduler.io(work));

  private connection(call: <T>(work: () => T) => Promise<T>): Objects {
    const { objects } = this;
    const listing = (folder: string, after: string) =>
      [...objects.keys()]
        .filter((path) => path.startsWith(`${folder}/`))
        .sort()
        .map((path) => ({ name: path.slice(folder.length + 1), size: objects.get(path)!.length }))
        .filter(({ name }) => name > after);
    return {
      create: (name, bytes) => call(() => !objects.has(name) && !!objects.set(name, Buffer.from(bytes))),
      read: (name, range) =>
        call(() => objects.get(name)?.subarray(range?.offset, range && range.offset + range.length)),
      async *list(folder, after = '') {
        yield* await call(() => listing(folder, after));
      },
      remove: (name) => call(() => void objects.delete(name)),
      close: () => undefined,
    };
  }

  private lossily<T>(work: () => T): Promise<T> {
    return this.scheduler.io(() => {
      const { random } = this.scheduler;
      if (!random.chance(this.lossRate)) return work();
      if (random.chance(0.5)) work();
      throw new YoreError('UNREACHABLE', 'simulated loss');
    });
  }
}
