import { YoreError } from '../errors.js';
import type { Parts } from './parts.js';

/**
 * The one place that flushes coalesced writes for everything but the POSIX calls. Until they are flushed, history
 * lacks the latest saves of one file, so every interface in `api/` gets the volume's parts through this class.
 */
export class Flusher {
  constructor(private readonly parts: Parts) {}

  /** Flushes if it can. Reading must work even on a full disk, where history may then lack the latest saves. */
  forReading(): Parts {
    // A transaction that was opened through `api/` has flushed already, and no write can arrive during it.
    if (!this.parts.store.isInTransaction) this.parts.coalescedWrites.flushIfPossible();
    return this.parts;
  }

  /** Flushes or throws, since a change must not be recorded ahead of a save that came before it. */
  forWriting(): Parts {
    const { store, coalescedWrites } = this.parts;
    if (!store.isInTransaction) coalescedWrites.flush();
    else if (coalescedWrites.isPending) throw new YoreError('EIO', 'some saves still wait to become versions');
    return this.parts;
  }

  /** For getters, which read only counters and settings that coalesced writes do not change. */
  unflushed(): Pick<Parts, 'store' | 'settings' | 'clock'> {
    return this.parts;
  }

  /** An object that has only the named methods of `part`, each of which first flushes as `forReading` does. */
  readers<Part extends object, Key extends keyof Part>(part: Part, names: readonly Key[]): Pick<Part, Key> {
    return wrapped(part, names, () => this.forReading());
  }

  /** Like `readers`, for methods that change history. */
  writers<Part extends object, Key extends keyof Part>(part: Part, names: readonly Key[]): Pick<Part, Key> {
    return wrapped(part, names, () => this.forWriting());
  }
}

function wrapped<Part extends object, Key extends keyof Part>(
  part: Part,
  names: readonly Key[],
  before: () => void,
): Pick<Part, Key> {
  const wrap =
    (name: Key) =>
    (...args: unknown[]): unknown => {
      before();
      return (part[name] as (...args: unknown[]) => unknown).apply(part, args);
    };
  return Object.fromEntries(names.map((name) => [name, wrap(name)])) as Pick<Part, Key>;
}
