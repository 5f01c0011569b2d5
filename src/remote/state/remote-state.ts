import { randomInt } from 'node:crypto';
import { hostname } from 'node:os';
import { NUMBER } from '../../archive/digests.js';
import { unlessDamaged } from '../../store/damage.js';
import type { Directory } from '../../store/directory.js';
import { minorKey, numberKey } from '../../store/keys.js';
import { type Codec, messageCodec, NO_BYTES, RAW } from '../../store/schema.js';
import type { Name } from '../../volume/file-system.js';
import type { Subscription } from '../../volume/api/changes.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';
import { remoteId } from '../format/config.js';
import { Keys } from '../format/keys.js';
import { type Position, START } from '../format/log.js';
import {
  BLOB,
  type Blob,
  completeUpdate,
  type Count,
  keyOf,
  type Mark,
  UPDATE,
  type Update,
} from '../format/records.js';
import { countOf } from '../format/siblings.js';
import type { Address, Condition, S3Access } from '../objects/objects.js';
import { isConflictPath, noteConflict } from './conflicts.js';

/** The stack that holds this layer's minor nodes, and the fixed node that lists the remotes. */
const STACK = 4;
const REMOTE_STATES = minorKey(5, STACK, 'remotes');
/** The node that has the synced paths of the last remote for sync that was removed, by `formerKey`. */
const FORMER = minorKey(5, STACK, 'former');
const TABLES = [
  'index',
  'index2',
  'ids',
  'nodes',
  'paths',
  'inbox',
  'references',
  'victims',
  'dependencies',
  'provisional',
  'hints',
  'links',
] as const;

/** See `RemoteState` in format.proto. */
export interface RemoteStateRecord {
  readonly node: number;
  readonly key: Buffer;
  readonly s3: S3Access | undefined;
  readonly condition: Condition | '';
  readonly permit: Buffer;
  readonly device: number;
  readonly label: string;
  readonly position: Position;
  readonly secondIndex: boolean;
  readonly intent: Buffer;
  readonly confirmed: Buffer;
  readonly applied: number;
  readonly unfinished: readonly number[];
  readonly dropped: number;
  readonly purges: number;
  readonly pushedAt: number;
  readonly pulledAt: number;
  readonly collectedAt: number;
  readonly failedAt: number;
  readonly failure: string;
  readonly syncs: boolean;
  readonly copiedEpoch: number;
  readonly resends: boolean;
  readonly lostBlobs: readonly Buffer[];
  readonly pushFailed: boolean;
  readonly earlier: readonly Count[];
}

const BLANK: RemoteStateRecord = {
  node: 0,
  key: NO_BYTES,
  s3: undefined,
  condition: '',
  permit: NO_BYTES,
  device: 0,
  label: '',
  position: START,
  secondIndex: false,
  intent: NO_BYTES,
  confirmed: NO_BYTES,
  applied: 0,
  unfinished: [],
  dropped: 0,
  purges: 0,
  pushedAt: 0,
  pulledAt: 0,
  collectedAt: 0,
  failedAt: 0,
  failure: '',
  syncs: false,
  copiedEpoch: 0,
  resends: false,
  lostBlobs: [],
  pushFailed: false,
  earlier: [],
};

export interface SyncedPath {
  readonly siblings: readonly Update[];
  readonly mark: Mark | undefined;
}

const REMOTE_STATE = messageCodec<RemoteStateRecord>('RemoteState', (decoded) => ({ ...BLANK, ...decoded }));
const SYNCED_PATH = messageCodec<SyncedPath>('SyncedPath', ({ siblings, mark }) => ({
  siblings: siblings.map(completeUpdate),
  mark,
}));
const NEVER_SYNCED: SyncedPath = { siblings: [], mark: undefined };

/** A key for a path that sorts the entries of a folder together, and after the folder itself. */
export function pathKey(path: Name): string {
  const slash = path.lastIndexOf('/');
  return `${path.slice(0, Math.max(0, slash))}\0${path.slice(slash + 1)}`;
}

const newDevice = (): number => randomInt(1, 2 ** 48);
const urlKey = (url: string): string => Buffer.from(url).toString('latin1');
const statesOf = ({ records }: VolumeApi): Directory<RemoteStateRecord> =>
  records.directory(REMOTE_STATES, REMOTE_STATE);

/** A repair may lose files, which synced paths from before it would take for deleted. So they then match no remote. */
const formerKey = ({ repairCount }: VolumeApi, key: Buffer): string => `${remoteId(new Keys(key))} ${repairCount}`;

/** Forgets the synced paths that were kept from a removed remote. */
export function forgetFormerRemote({ records }: VolumeApi): void {
  const former = records.directory(FORMER, NUMBER);
  unlessDamaged(() =>
    records.transact(() => {
      for (const [, node] of former.entries()) records.directory(minorKey(node, STACK, 'paths'), RAW).destroy();
      former.destroy();
    }),
  );
}

/** The records that a store keeps about one remote. To that remote, the store is a device. */
export class RemoteState {
  private readonly states: Directory<RemoteStateRecord>;
  private readonly key: string;
  /** Every use of a table needs the record, so it is decoded only when it has changed. */
  private lastRead: { encoded: string | undefined; record: RemoteStateRecord } = { encoded: undefined, record: BLANK };
  /** Tables are used too often to build their keys each time. */
  private readonly tables = new Map<string, { node: number; codec: unknown; table: unknown }>();

  constructor(
    readonly volume: VolumeApi,
    readonly url: string,
  ) {
    [this.states, this.key] = [statesOf(volume), urlKey(url)];
  }

  static all(volume: VolumeApi): RemoteState[] {
    return Array.from(
      statesOf(volume).entries(),
      ([key]) => new RemoteState(volume, Buffer.from(key, 'latin1').toString()),
    );
  }

  /**
   * Adds a remote. It is used for sync if `maySync` is set and no other remote is. If it is already known, with the
   * same key and the same use, only its credentials are updated.
   */
  static add(volume: VolumeApi, address: Address, key: Buffer, maySync = true): RemoteState {
    const { url, s3, condition = '' } = address;
    const remoteState = new RemoteState(volume, url);
    const syncs = maySync && RemoteState.all(volume).every((other) => other.url === url || !other.record.syncs);
    const isKnown = remoteState.exists && remoteState.record.key.equals(key) && remoteState.record.syncs === syncs;
    if (isKnown) remoteState.amend({ s3, condition, failure: '' });
    else remoteState.begin({ ...BLANK, key, s3, condition, syncs, purges: remoteState.record.purges });
    return remoteState;
  }

  /** Throws DAMAGED unless all of this remote's tables can be read. */
  get isReadable(): true {
    for (const name of TABLES) for (const entry of this.table(name, RAW).entries()) void entry;
    return true;
  }

  get exists(): boolean {
    return statesOf(this.volume).get(urlKey(this.url)) !== undefined;
  }

  get record(): RemoteStateRecord {
    const encoded = this.states.encoded(this.key);
    if (encoded !== this.lastRead.encoded) this.lastRead = { encoded, record: this.states.get(this.key) ?? BLANK };
    return this.lastRead.record;
  }

  get address(): Address {
    const { s3, condition } = this.record;
    return { url: this.url, s3, condition: condition || undefined };
  }

  get subscription(): Subscription {
    return this.volume.changes.subscription(this.record.node);
  }

  /** The updates of other devices that wait to be applied. A key is the `pathKey`, a NUL and the update's order. */
  get inbox(): Directory<Update> {
    return this.table('inbox', UPDATE);
  }

  /** The prefix of the key of every hold that is kept for this remote. */
  get holdPrefix(): string {
    return numberKey(this.record.node);
  }

  amend(changes: Partial<RemoteStateRecord>): void {
    statesOf(this.volume).set(urlKey(this.url), { ...this.record, ...changes });
  }

  /** Takes a new device id, so that the store reads the log and sends its image again. The synced paths are kept. */
  renew(): void {
    const { records, changes } = this.volume;
    records.transact(() => {
      for (const table of [this.index(), this.inbox]) table.destroy();
      this.amend({ device: newDevice(), position: START, intent: NO_BYTES, confirmed: NO_BYTES, unfinished: [] });
      this.amend({ resends: this.record.syncs, copiedEpoch: 0, lostBlobs: [] });
      changes.unsubscribe(this.record.node);
      changes.subscribe(this.record.node);
    });
  }

  /**
   * Takes a new device id and forgets all sync state. Every local file is then concurrent with the remote's, so none is
   * lost.
   */
  startOver(): void {
    const { key, s3, condition, permit, purges, syncs } = this.record;
    this.begin({ ...BLANK, key, s3, condition, permit, purges, syncs });
  }

  /**
   * With `remembersPaths`, the synced paths stay. If the same remote is added again, they tell what has changed here
   * since, so that a file which was deleted or renamed does not come back.
   */
  remove(remembersPaths = false): void {
    const { records, changes, holds } = this.volume;
    const { node, key, syncs } = this.record;
    records.transact(() => {
      const remember = (): true => {
        forgetFormerRemote(this.volume);
        records.directory(FORMER, NUMBER).set(formerKey(this.volume, key), node);
        return true;
      };
      const keepsPaths = remembersPaths && syncs && changes.isSubscribed(node) && unlessDamaged(remember);
      for (const name of TABLES)
        if (name !== 'paths' || !keepsPaths) unlessDamaged(() => this.table(name, RAW).destroy());
      holds.release(this.holdPrefix);
      changes.unsubscribe(this.record.node);
      statesOf(this.volume).delete(urlKey(this.url));
    });
  }

  /** The blobs on the remote, by `keyOf` their ids. */
  index(second = this.record.secondIndex): Directory<Blob> {
    return this.table(second ? 'index2' : 'index', BLOB);
  }

  /** The synced paths, by `pathKey`. */
  get syncedTable(): Pick<Directory<SyncedPath>, 'within'> {
    return this.table('paths', SYNCED_PATH);
  }

  synced(path: Name): SyncedPath {
    return this.table('paths', SYNCED_PATH).get(pathKey(path)) ?? NEVER_SYNCED;
  }

  setSynced(path: Name, synced: SyncedPath | undefined): void {
    if (synced?.mark && isConflictPath(path)) noteConflict(this.volume, path);
    if (synced) this.table('paths', SYNCED_PATH).set(pathKey(path), synced);
    else this.table('paths', SYNCED_PATH).delete(pathKey(path));
  }

  *syncedPaths(): Generator<[Name, SyncedPath]> {
    for (const [key, synced] of this.table('paths', SYNCED_PATH).entries())
      yield [key.replace(/^\0/, '').replace('\0', '/'), synced];
  }

  /** Like `syncedPaths`, for a folder and everything below it. */
  *syncedFrom(folder: Name): Generator<[Name, SyncedPath]> {
    yield [folder, this.synced(folder)];
    for (const prefix of [`${folder}\0`, `${folder}/`])
      for (const [key, synced] of this.table('paths', SYNCED_PATH).within(prefix))
        yield [key.replace('\0', '/'), synced];
  }

  /** A path's updates in the inbox, oldest first, each with its key. */
  incoming(path: Name): [string, Update][] {
    return [...this.inbox.within(`${pathKey(path)}\0`)];
  }

  /** Adds an update to the inbox. One that is there already stays, since a snapshot's copy of it has fewer saves. */
  addIncoming(update: Update): void {
    const key = `${pathKey(keyOf(update.path))}\0${numberKey(countOf(update))}${numberKey(update.device)}`;
    const { inbox } = this;
    if (!inbox.get(key)) inbox.set(key, update);
  }

  /** The names in a folder that existed here when they were last synced. */
  *syncedNames(folder: Name): Generator<Name> {
    for (const [key, { mark }] of this.table('paths', SYNCED_PATH).within(`${folder}\0`))
      if (mark) yield key.slice(folder.length + 1);
  }

  /** The blob id of a content that has been sent or fetched. The remote may have dropped the blob since. */
  idOf(content: number): Buffer | undefined {
    const noted = this.table('ids', RAW).get(numberKey(content));
    if (noted) return noted;
    // An evicted content has its id in its own record, which outlives these tables.
    const id = this.volume.contents.evictedId(content);
    return id && this.index().get(keyOf(id)) && id;
  }

  /** A local content that has the bytes of the blob `id`. */
  contentOf(id: Buffer): number | undefined {
    const content = this.anyContentOf(id);
    return content && this.volume.contents.isLocal(content) ? content : undefined;
  }

  /** Like `contentOf`, but the content may be evicted. */
  anyContentOf(id: Buffer): number | undefined {
    const content = this.table('nodes', NUMBER).get(keyOf(id));
    const { contents } = this.volume;
    return content && contents.isPinned(content) && !contents.isByOperation(content) ? content : undefined;
  }

  /** Records that a local content has the blob id `id`, for `idOf` and `contentOf`. */
  identify(content: number, id: Buffer): void {
    this.volume.records.transact(() => {
      this.table('ids', RAW).set(numberKey(content), id);
      this.table('nodes', NUMBER).set(keyOf(id), content);
    });
  }

  table<T>(name: (typeof TABLES)[number], codec: Codec<T>): Directory<T> {
    const { node } = this.record;
    const known = this.tables.get(name);
    if (known?.node === node && known.codec === codec) return known.table as Directory<T>;
    const table = this.volume.records.directory(minorKey(node, STACK, name), codec);
    this.tables.set(name, { node, codec, table });
    return table;
  }

  private begin(record: RemoteStateRecord): void {
    const { records, changes } = this.volume;
    records.transact(() => {
      if (this.exists) this.remove();
      const formers = records.directory(FORMER, NUMBER);
      const former = record.syncs ? unlessDamaged(() => formers.get(formerKey(this.volume, record.key))) : undefined;
      if (former) formers.destroy();
      const node = former ?? records.newNode();
      const fresh = { node, device: newDevice(), label: hostname(), resends: former !== undefined };
      statesOf(this.volume).set(urlKey(this.url), { ...record, ...fresh });
      changes.subscribe(node);
    });
  }
}
