import { NUMBER } from '../../archive/digests.js';
import type { Directory } from '../../store/directory.js';
import { numberKey } from '../../store/keys.js';
import { messageCodec } from '../../store/schema.js';
import type { RemoteState } from './remote-state.js';

/** See `Reference` in format.proto. */
export interface Reference {
  readonly id: Buffer;
  readonly size: number;
  readonly versions: number;
  readonly sentBytes: number;
  readonly usedAt: number;
  readonly ratio: number;
}

export const WORST_RATIO = 1000;

const REFERENCE = messageCodec<Reference>('Reference', ({ id, size, versions, sentBytes, usedAt, ratio }) => ({
  id,
  size,
  versions,
  sentBytes,
  usedAt,
  ratio,
}));

/**
 * The reference file store: for each archive, the version that its next deltas are made against. Each reference has a
 * hold, which retention cannot drop, until `evict` removes it to meet the budget. The least recently used goes first,
 * and among those of one push, the one whose last delta was worst.
 */
export class ReferenceStore {
  private readonly byArchive: Directory<Reference>;
  private readonly victims: Directory<number>;
  private readonly counter: string;
  private readonly prefix: string;

  constructor(private readonly remoteState: RemoteState) {
    this.byArchive = remoteState.table('references', REFERENCE);
    this.victims = remoteState.table('victims', NUMBER);
    this.counter = `references${remoteState.record.node}`;
    this.prefix = `${remoteState.holdPrefix}r`;
  }

  get(archive: number): Reference | undefined {
    return this.byArchive.get(numberKey(archive));
  }

  set(archive: number, reference: Reference, content: number): void {
    const { records, holds } = this.remoteState.volume;
    records.transact(() => {
      this.unlist(archive);
      this.byArchive.set(numberKey(archive), reference);
      this.victims.set(victimKey(archive, reference), archive);
      holds.set(this.prefix + numberKey(archive), content);
      records.count(this.counter, reference.size);
    });
  }

  /** The keys of the references' holds, and their contents. */
  holds(): Iterable<[string, number]> {
    return this.remoteState.volume.holds.entries(this.prefix);
  }

  evict(): void {
    const { records, holds, config } = this.remoteState.volume;
    for (const [, archive] of this.victims.entries()) {
      if (records.counter(this.counter) <= config.referenceStore) return;
      records.transact(() => {
        this.unlist(archive);
        holds.set(this.prefix + numberKey(archive), undefined);
      });
    }
  }

  private unlist(archive: number): void {
    const old = this.get(archive);
    if (!old) return;
    this.byArchive.delete(numberKey(archive));
    this.victims.delete(victimKey(archive, old));
    this.remoteState.volume.records.count(this.counter, -old.size);
  }
}

function victimKey(archive: number, { usedAt, ratio }: Reference): string {
  return numberKey(usedAt) + numberKey(WORST_RATIO - ratio) + numberKey(archive);
}
