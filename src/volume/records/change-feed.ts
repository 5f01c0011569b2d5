import { NUMBER } from '../../archive/digests.js';
import { Queue } from '../../archive/queue.js';
import { unlessDamaged } from '../../store/damage.js';
import { Directory } from '../../store/directory.js';
import { keyNumber, numberKey } from '../../store/keys.js';
import type { Store } from '../../store/store.js';
import type { Name } from '../file-system.js';
import { FOLLOWERS, outboxKey } from './well-known-nodes.js';

/** Something that has changed. What it is now is to be read from the volume. */
export type Notice =
  | { readonly kind: 'everything' | 'tags' }
  | { readonly kind: 'name'; readonly ledger: number; readonly name: Name }
  | { readonly kind: 'tree' | 'path'; readonly path: Name }
  | { readonly kind: 'ledger'; readonly ledger: number }
  | { readonly kind: 'state'; readonly ledger: number; readonly name: Name; readonly time: number }
  | { readonly kind: 'jump'; readonly moment: number }
  | { readonly kind: 'version'; readonly archive: number; readonly number: number };

/** The order that notices come out in. Their places here are stored. */
const KINDS = ['everything', 'name', 'tree', 'path', 'ledger', 'state', 'version', 'tags', 'jump'] as const;
const [WAITING, TAKEN] = [0, 1];

const counterOf = (follower: number): string => `outbox${follower}`;

function keyOf(notice: Notice): string {
  const kind = String(KINDS.indexOf(notice.kind));
  switch (notice.kind) {
    case 'name':
      return kind + numberKey(notice.ledger) + notice.name;
    case 'tree':
    case 'path':
      return kind + notice.path;
    case 'ledger':
      return kind + numberKey(notice.ledger);
    case 'state':
      return kind + numberKey(notice.ledger) + numberKey(notice.time) + notice.name;
    case 'version':
      return kind + numberKey(notice.archive) + numberKey(notice.number);
    case 'jump':
      return kind + numberKey(notice.moment);
    default:
      return kind;
  }
}

function noticeOf(key: string): Notice {
  const kind = KINDS[Number(key[0])] ?? 'everything';
  const second = 2 + key.charCodeAt(1);
  switch (kind) {
    case 'name':
      return { kind, ledger: keyNumber(key, 1), name: key.slice(second) };
    case 'tree':
    case 'path':
      return { kind, path: key.slice(1) };
    case 'ledger':
      return { kind, ledger: keyNumber(key, 1) };
    case 'state': {
      const name = key.slice(second + 1 + key.charCodeAt(second));
      return { kind, ledger: keyNumber(key, 1), time: keyNumber(key, second), name };
    }
    case 'version':
      return { kind, archive: keyNumber(key, 1), number: keyNumber(key, second) };
    case 'jump':
      return { kind, moment: keyNumber(key, 1) };
    default:
      return { kind };
  }
}

/** The changes that one follower has yet to deal with. */
export class Outbox {
  private readonly queue: Queue<number>;

  constructor(store: Store, follower: number) {
    this.queue = new Queue(store, outboxKey(follower), NUMBER, counterOf(follower));
  }

  get size(): number {
    return this.queue.weight;
  }

  add(notice: Notice): void {
    const key = keyOf(notice);
    if (this.queue.get(key) !== WAITING) this.queue.set(key, WAITING);
  }

  *notices(): Generator<Notice> {
    for (const [key] of this.queue.entries()) yield noticeOf(key);
  }

  /** Call it when reading what a notice is about. */
  take(notice: Notice): void {
    this.queue.set(keyOf(notice), TAKEN);
  }

  /** Removes a notice, unless there has been another change since it was taken. */
  finish(notice: Notice): void {
    const key = keyOf(notice);
    if (this.queue.get(key) === TAKEN) this.queue.set(key, undefined);
  }
}

/** Tells each follower of history, such as a remote, what has changed, in the transaction that changes it. */
export class Outboxes {
  /** Rises with each change, so that a follower can tell when there is news. One may set it back after its own. */
  news = 0;
  private readonly followers: Directory<number>;
  private outboxes: Outbox[] = [];

  constructor(private readonly store: Store) {
    this.followers = new Directory(store, FOLLOWERS, NUMBER);
    this.load();
  }

  /** A follower is a node. It starts with a notice of everything. */
  follow(follower: number): void {
    new Outbox(this.store, follower).add({ kind: 'everything' });
    this.followers.set(numberKey(follower), follower);
    this.load();
  }

  unfollow(follower: number): void {
    this.followers.delete(numberKey(follower));
    this.load();
    unlessDamaged(() => new Directory(this.store, outboxKey(follower), NUMBER).destroy());
    this.store.delete(outboxKey(follower));
    this.store.setCounter(counterOf(follower), 0);
  }

  /** For a repair, which changes history behind their backs. Each must start anew. */
  forgetAll(): void {
    this.store.delete(FOLLOWERS);
    this.load();
  }

  get followerCount(): number {
    return this.outboxes.length;
  }

  isFollowing(follower: number): boolean {
    return this.followers.get(numberKey(follower)) !== undefined;
  }

  readonly add = (notice: Notice): void => {
    for (const outbox of this.outboxes) {
      this.news++;
      // Damage here must not keep a file from being saved. The follower meets it too.
      unlessDamaged(() => outbox.add(notice));
    }
  };

  private load(): void {
    const followers = unlessDamaged(() => [...this.followers.entries()]) ?? [];
    this.outboxes = followers.map(([, follower]) => new Outbox(this.store, follower));
  }
}
