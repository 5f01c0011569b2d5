import { invariant } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import { Directory } from '../../store/directory.js';
import { keyNumber, numberKey } from '../../store/keys.js';
import type { Data, View } from '../../store/minor.js';
import { messageCodec } from '../../store/schema.js';
import type { Store, ViewModule } from '../../store/store.js';
import { deltaOf } from './delta.js';
import { PACK_MODULE, PACKS } from '../well-known-nodes.js';

/** See `Pack` in format.proto. */
export interface Pack {
  readonly bytes: number;
  readonly liveBytes: number;
  readonly quality: number;
  readonly crowded: boolean;
}

/** The part of a content that goes into a pack: the body of a delta, or else all of it. */
export function packable(data: Data): Data {
  return deltaOf(data)?.body ?? data;
}

/** `data` with its `packable` part replaced by `part`. */
export function withPackable(data: Data, part: Data): Data {
  const view = deltaOf(data);
  return view
    ? { length: data.length, view: { module: view.module, sources: view.sources, offset: view.offset, body: part } }
    : part;
}

/** The pack that holds a content, if one does. */
export function packOf(data: Data): number | undefined {
  const { view } = packable(data);
  return view?.module === PACK_MODULE ? view.sources[0] : undefined;
}

/**
 * The view module for a member of a pack: a range of its one source. A pack is a compressed content that holds many
 * members end to end, and then a list of them. This also keeps count of how much of each pack is still in use.
 */
export class Packs implements ViewModule {
  readonly id = PACK_MODULE;
  private readonly directory: Directory<Pack>;

  constructor(private readonly store: Store) {
    this.directory = new Directory(
      store,
      PACKS,
      messageCodec<Pack>('Pack', ({ bytes, liveBytes, quality, crowded }) => ({ bytes, liveBytes, quality, crowded })),
    );
  }

  read(view: View, _length: number, offset: number, out: Buffer): void {
    this.store.read(this.store.content(view.sources[0] ?? 0).data, (view.offset ?? 0) + offset, out);
  }

  member(pack: number, offset: number, length: number): Data {
    return { length, view: { module: this.id, sources: [pack], offset } };
  }

  get(pack: number): Pack | undefined {
    return this.directory.get(numberKey(pack));
  }

  /** Deletes the record of a pack with no live bytes. After damage, `release` can take the count below zero. */
  set(pack: number, record: Pack): void {
    invariant(record.liveBytes <= record.bytes, 'a pack must not have more live bytes than bytes');
    if (record.liveBytes > 0) this.directory.set(numberKey(pack), record);
    else this.directory.delete(numberKey(pack));
  }

  all(): [number, Pack][] {
    return Array.from(this.directory.entries(), ([key, record]) => [keyNumber(key), record]);
  }

  /** Subtracts `data` from the live bytes of its pack, if it is in one. Call it when a content is rewritten or freed. */
  release(data: Data): void {
    const pack = packOf(data);
    const record = pack && unlessDamaged(() => this.get(pack));
    if (record) this.set(pack, { ...record, liveBytes: record.liveBytes - packable(data).length });
  }
}
