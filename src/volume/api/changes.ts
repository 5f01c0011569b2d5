import type { Flusher } from '../flush.js';
import type { ChangeFeed, Subscription as StoredSubscription } from '../records/change-feed.js';

const SUBSCRIPTION_METHODS = ['size', 'events', 'has', 'add', 'take', 'finish'] as const;

/** The change events that one subscriber has yet to handle. They are stored, so they outlive a crash. */
export type Subscription = Pick<StoredSubscription, (typeof SUBSCRIPTION_METHODS)[number]>;

/** The change feed, for a subscriber such as a remote. A subscriber is named by a node from `records.newNode`. */
export class Changes {
  constructor(
    private readonly feed: ChangeFeed,
    private readonly flusher: Flusher,
  ) {}

  /** Rises with each change while there is a subscriber. Reading it flushes nothing, so it may be 250 ms behind. */
  get count(): number {
    return this.feed.count;
  }

  /** The subscription starts with the event `everything`. */
  subscribe(subscriber: number): void {
    this.feed.subscribe(subscriber);
  }

  unsubscribe(subscriber: number): void {
    this.feed.unsubscribe(subscriber);
  }

  /** A repair ends every subscription. */
  isSubscribed(subscriber: number): boolean {
    return this.feed.isSubscribed(subscriber);
  }

  subscription(subscriber: number): Subscription {
    return this.flusher.readers(this.feed.subscription(subscriber), SUBSCRIPTION_METHODS);
  }

  /** Runs `work`, a subscriber's own change. If there is no other subscriber, that change does not raise `count`. */
  asOwnChange<T>(work: () => T): T {
    this.flusher.forReading();
    const { count } = this.feed;
    const result = work();
    if (this.feed.subscriberCount === 1) this.feed.count = count;
    return result;
  }
}
