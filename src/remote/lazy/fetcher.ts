import type { FetchedPiece, RemoteSource, Spool } from '../../archive/views/evicted.js';
import { codeOf, messageOf, YoreError } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';
import { keyOf } from '../format/records.js';
import { Remote } from '../format/remote.js';
import { openObjects } from '../objects/address.js';
import type { Connect } from '../refetch.js';
import { RemoteState } from '../state/remote-state.js';
import { mayHave } from './claims.js';
import { Connection } from './connection.js';
import { chunkAt } from './pieces.js';
import { spoolOf } from './spool.js';

const IDLE_MS = 30_000;
/**
 * A remote that was slow to fail is not asked again for this long, unless a push or pull reads more of its log. The
 * kernel repeats a failed read, and a program may go on to the next file, and each would otherwise wait as long.
 */
const REST_MS = 3000;
const SLOW_FAILURE_MS = 500;

export interface FetcherOptions {
  readonly connect?: Connect;
  /** Called when the store's index of a remote has proved out of date, which makes each new connection slow. */
  readonly onStaleIndex?: (url: string) => void;
}

/** A remote, and the id that a content has there. */
interface Place {
  readonly remoteState: RemoteState;
  readonly id: Buffer;
}

/** Fetches evicted contents from whichever of a volume's remotes can give them. */
export class Fetcher implements RemoteSource {
  private readonly connections = new Map<string, Promise<Connection>>();
  private readonly failures = new Map<string, { error: unknown; until: number; entry: number }>();
  private active = 0;
  /** Rises at each `disconnect`, which ends the fetches that began before it. */
  private generation = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly volume: VolumeApi,
    private readonly options: FetcherOptions,
  ) {}

  async *pieces(id: Buffer, start: number, end: number): AsyncGenerator<FetchedPiece> {
    const { generation } = this;
    const problems: { url: string; error: unknown }[] = [];
    let at = start;
    this.active++;
    try {
      for (const place of this.placesOf(id)) {
        try {
          for await (const piece of this.piecesAt(place, at, end)) {
            // Another remote may have cut the content into other chunks.
            const skip = at === start ? 0 : at - piece.start;
            at = piece.start + piece.length;
            yield { start: piece.start + skip, length: piece.length - skip, bytes: piece.bytes?.subarray(skip) };
            if (generation !== this.generation) throw canceled();
          }
          return;
        } catch (error) {
          if (generation !== this.generation) throw canceled();
          problems.push({ url: place.remoteState.url, error });
        }
      }
      throw failure(problems);
    } finally {
      clearTimeout(this.timer);
      if (--this.active === 0 && this.connections.size > 0)
        this.timer = setTimeout(() => this.active === 0 && void this.disconnect(), IDLE_MS).unref();
    }
  }

  spool(id: Buffer, length: number): Promise<Spool> {
    return spoolOf(this.volume.store, length, this.pieces(id, 0, length));
  }

  isMissing(id: Buffer): boolean {
    return unlessDamaged(() => !this.placesOf(id).some((place) => mayHave(place.remoteState, place.id))) ?? false;
  }

  async disconnect(): Promise<void> {
    this.generation++;
    clearTimeout(this.timer);
    await Promise.all([...this.connections.keys()].map((key) => this.drop(key)));
  }

  /** The remotes whose indexes list the content. If there is none, all of them, since an index may be incomplete. */
  private placesOf(id: Buffer): Place[] {
    const all = RemoteState.all(this.volume);
    const lists = ({ remoteState, id }: Place): boolean => !!unlessDamaged(() => remoteState.index().get(keyOf(id)));
    const places = all.map((remoteState) => ({ remoteState, id }));
    const content = all.map((remoteState) => unlessDamaged(() => remoteState.anyContentOf(id))).find(Boolean);
    const copies = all.flatMap((remoteState) => {
      const other = content && unlessDamaged(() => remoteState.idOf(content));
      return other && !other.equals(id) ? [{ remoteState, id: other }] : [];
    });
    return places.some(lists) ? [...places, ...copies].filter(lists) : [...copies.filter(lists), ...places];
  }

  private async *piecesAt({ remoteState, id }: Place, from: number, end: number): AsyncGenerator<FetchedPiece> {
    const chunks = await this.ask(remoteState, (connection) => connection.chunksOf(id));
    for (let i = chunkAt(chunks, from), chunk; (chunk = chunks[i]) && chunk.start < end; i++) {
      const { id, start, length } = chunk;
      const bytes = id.length > 0 ? await this.ask(remoteState, (connection) => connection.bytes(id)) : undefined;
      yield { start, length, bytes };
    }
  }

  private async ask<T>(remoteState: RemoteState, work: (connection: Connection) => Promise<T>): Promise<T> {
    // A remote that is added again, or gets new S3 keys, needs a new connection.
    const key = `${remoteState.record.node} ${JSON.stringify(remoteState.address)}`;
    const [failed, began] = [this.failures.get(key), performance.now()];
    const entry = remoteState.record.position.number;
    if (failed?.entry === entry && began < failed.until) throw failed.error;
    const connecting = this.connections.get(key) ?? this.open(remoteState);
    this.connections.set(key, connecting);
    try {
      return await work(await connecting);
    } catch (error) {
      if (codeOf(error) === 'DAMAGED' || this.connections.get(key) !== connecting) throw error;
      const now = performance.now();
      if (now - began > SLOW_FAILURE_MS) this.failures.set(key, { error, until: now + REST_MS, entry });
      await this.drop(key);
      throw error;
    }
  }

  private async open(remoteState: RemoteState): Promise<Connection> {
    const { connect = openObjects, onStaleIndex } = this.options;
    const remote = new Remote(await connect(remoteState.address), remoteState.record.key);
    remote.indexParent = this.volume.store.folder;
    return new Connection(remoteState, remote, () => onStaleIndex?.(remoteState.url));
  }

  private async drop(key: string): Promise<void> {
    const connecting = this.connections.get(key);
    this.connections.delete(key);
    await connecting?.then(({ remote }) => remote.close()).catch(() => undefined);
  }
}

const canceled = (): YoreError => new YoreError('ECANCELED', 'The volume is being closed.');

/** It is damage only if every remote has answered. */
function failure(problems: readonly { url: string; error: unknown }[]): YoreError {
  const reasons = problems
    .map(({ url, error }) => {
      const reason = messageOf(error).split('\n')[0]!;
      return reason.includes(url) ? reason : `${url}: ${reason}`;
    })
    .join('; ');
  if (problems.some(({ error }) => codeOf(error) !== 'DAMAGED')) {
    const advice = 'Nothing is damaged here. Try again when the remote can be reached.';
    return new YoreError('UNREACHABLE', `It is only on a remote, and could not be fetched. ${reasons}\n${advice}`);
  }
  const advice = "If it is on a remote that was removed, add that again. If not, run 'yore check --remotes'.";
  return new YoreError('DAMAGED', `It was evicted, and none of this volume's remotes has it. ${reasons}\n${advice}`);
}
