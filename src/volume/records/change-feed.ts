import { NUMBER } from '../../archive/digests.js';
import { Queue } from '../../archive/queue.js';
import { unlessDamaged } from '../../store/damage.js';
import { Directory } from '../../store/directory.js';
import { keyNumber, numberKey } from '../../store/keys.js';
import type { Store } from '../../store/store.js';
import type { Name } from '../file-system.js';
import { SUBSCRIBERS, subscriptionKey } from './well-known-nodes.js';

/** Says which record has changed, but not how. A subscriber reads the record's current value from the volume. */
export type ChangeEvent =
  | { readonly kind: 'everything' | 'tags' }
  | { readonly kind: 'name'; readonly nameLog: number; readonly name: Name }
  | { readonly kind: 'tree' | 'path'; readonly path: Name }
  | { readonly kind: 'nameLog'; readonly nameLog: number }
  | { readonly kind: 'state'; readonly nameLog: number; readonly name: Name; readonly time: number }
  | { readonly kind: 'jump'; readonly moment: number }
  | { readonly kind: 'version'; readonly archive: number; readonly number: number };

/** Events come out of a subscription in this order. The index of each kind is stored, so never reorder this list. */
const KINDS = ['everything', 'name', 'tree', 'path', 'nameLog', 'state', 'version', 'tags', 'jump'] as const;
const [WAITING, TAKEN] = [0, 1];

/** The name of the counter of a subscriber's events. It is stored, so it never changes. */
const counterOf = (subscriber: number): string => `outbox${subscriber}`;

function keyOf(event: ChangeEvent): string {
  const kind = String(KINDS.indexOf(event.kind));
  switch (event.kind) {
    case 'name':
      return kind + numberKey(event.nameLog) + event.name;
    case 'tree':
    case 'path':
      return kind + event.path;
    case 'nameLog':
      return kind + numberKey(event.nameLog);
    case 'state':
      return kind + numberKey(event.nameLog) + numberKey(event.time) + event.name;
    case 'version':
      return kind + numberKey(event.archive) + numberKey(event.number);
    case 'jump':
      return kind + numberKey(event.moment);
    default:
      return kind;
  }
}

function eventOf(key: string): ChangeEvent {
  const kind = KINDS[Number(key[0])] ?? 'everything';
  const second = 2 + key.charCodeAt(1);
  switch (kind) {
    case 'name':
      return { kind, nameLog: keyNumber(key, 1), name: key.slice(second) };
    case 'tree':
    case 'path':
      return { kind, path: key.slice(1) };
    case 'nameLog':
      return { kind, nameLog: keyNumber(key, 1) };
    case 'state': {
      const name = key.slice(second + 1 + key.charCodeAt(second));
      return { kind, nameLog: keyNumber(key, 1), time: keyNumber(key, second), name };
    }
    case 'version':
      return { kind, archive: keyNumber(key, 1), number: keyNumber(key, second) };
    case 'jump':
      return { kind, moment: keyNumber(key, 1) };
    default:
      return { kind };
  }
}

/** The stored queue of events that one subscriber has yet to handle. Repeated changes to a record make one event. */
export class Subscription {
  private readonly queue: Queue<number>;

  constructor(store: Store, subscriber: number) {
    this.queue = new Queue(store, subscriptionKey(subscriber), NUMBER, counterOf(subscriber));
  }

  size(): number {
    return this.queue.weight;
  }

  has(event: ChangeEvent): boolean {
    return this.queue.get(keyOf(event)) !== undefined;
  }

  add(event: ChangeEvent): void {
    const key = keyOf(event);
    if (this.queue.get(key) !== WAITING) this.queue.set(key, WAITING);
  }

  /** The events in order, from those of the kind `from` on. `onlyWaiting` leaves out those that are taken. */
  *events(from: ChangeEvent['kind'] = 'everything', onlyWaiting = false): Generator<ChangeEvent> {
    for (const [key, state] of this.queue.entries(String(KINDS.indexOf(from))))
      if (!onlyWaiting || state === WAITING) yield eventOf(key);
  }

  /** Marks an event as being handled. Call it when reading the record that the event is about. */
  take(event: ChangeEvent): void {
    this.queue.set(keyOf(event), TAKEN);
  }

  /** Removes an event, unless its record has changed again since `take`. */
  finish(event: ChangeEvent): void {
    const key = keyOf(event);
    if (this.queue.get(key) === TAKEN) this.queue.set(key, undefined);
  }
}

/** Queues an event for each subscriber, such as a remote, in the same transaction that changes history. */
export class ChangeFeed {
  /**
   * Rises with each change, so that a subscriber can tell when there is new work. A subscriber may set it back after
   * changes of its own.
   */
  count = 0;
  private readonly subscribers: Directory<number>;
  private subscriptions: Subscription[] = [];

  constructor(private readonly store: Store) {
    this.subscribers = new Directory(store, SUBSCRIBERS, NUMBER);
    this.load();
  }

  /** Adds a subscriber, which is identified by a node number. Its first event is `everything`. */
  subscribe(subscriber: number): void {
    new Subscription(this.store, subscriber).add({ kind: 'everything' });
    this.subscribers.set(numberKey(subscriber), subscriber);
    this.load();
  }

  unsubscribe(subscriber: number): void {
    this.subscribers.delete(numberKey(subscriber));
    this.load();
    unlessDamaged(() => new Directory(this.store, subscriptionKey(subscriber), NUMBER).destroy());
    this.store.delete(subscriptionKey(subscriber));
    this.store.setCounter(counterOf(subscriber), 0);
  }

  /** Drops all subscribers, which must then start again. It is for a repair, which changes history without events. */
  forgetAll(): void {
    this.store.delete(SUBSCRIBERS);
    this.load();
  }

  subscription(subscriber: number): Subscription {
    return new Subscription(this.store, subscriber);
  }

  get subscriberCount(): number {
    return this.subscriptions.length;
  }

  isSubscribed(subscriber: number): boolean {
    return this.subscribers.get(numberKey(subscriber)) !== undefined;
  }

  readonly add = (event: ChangeEvent): void => {
    for (const subscription of this.subscriptions) {
      this.count++;
      // Damage to a queue must not keep a file from being saved. The subscriber will find the damage when it reads.
      unlessDamaged(() => subscription.add(event));
    }
  };

  private load(): void {
    const subscribers = unlessDamaged(() => [...this.subscribers.entries()]) ?? [];
    this.subscriptions = subscribers.map(([, subscriber]) => new Subscription(this.store, subscriber));
  }
}
