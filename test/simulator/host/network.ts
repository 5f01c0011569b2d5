/** A remote in memory, behind a network that can lose requests and answers. */
import { YoreError } from '../../../src/errors.js';
import type { Objects } from '../../../src/remote/objects/objects.js';
import { RemoteFull } from '../../../src/remote/objects/remote-full.js';
import { Violation } from '../violation.js';
import type { Scheduler } from './scheduler.js';

/** Enough for a snapshot and some small packs, and not for a large one. */
const RESERVE_BYTES = 64 * 1024;

export class Network {
  readonly objects = new Map<string, Buffer>();
  /** The share of calls that fail. Half of those fail after they have taken effect. */
  lossRate = 0;
  /** Whether devices find an empty place instead of the remote. */
  isAbsent = false;
  capacity = Infinity;
  olderCopy: Map<string, Buffer> | undefined;
  hasRolledBack = false;

  constructor(private readonly scheduler: Scheduler) {}

  readonly connect = async (): Promise<Objects> => this.failing(this.connection((work) => this.lossily(work)));
  readonly connectReliably = async (): Promise<Objects> => this.connection((work) => this.scheduler.io(work));

  get bytes(): number {
    return [...this.objects.values()].reduce((sum, { length }) => sum + length, 0);
  }

  private failing(sound: Objects): Objects {
    let reserve = 0;
    const checkPresent = (name: string) => {
      if (this.isAbsent) throw new Violation('nothing is written in the place of an absent remote', name);
    };
    return {
      ...sound,
      create: async (name, bytes) => {
        checkPresent(name);
        if (this.bytes + bytes.length > this.capacity + reserve) throw new RemoteFull('simulated full disk');
        return sound.create(name, bytes);
      },
      read: async (name, range) => (this.isAbsent ? undefined : sound.read(name, range)),
      list: (folder, after) => sound.list(this.isAbsent ? 'nothing' : folder, after),
      remove: async (name) => (checkPresent(name), sound.remove(name)),
      withReserve: (work) => ((reserve = RESERVE_BYTES), work().finally(() => (reserve = 0))),
    };
  }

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
