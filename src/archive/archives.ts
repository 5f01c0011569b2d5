import type { Timestamp } from '../os/clock.js';
import { invariant } from '../errors.js';
import { unlessDamaged, unlessUnreadable } from '../store/damage.js';
import { numberKey } from '../store/keys.js';
import { messageCodec, NO_BYTES } from '../store/schema.js';
import { Sequence } from '../store/sequence.js';
import type { Store } from '../store/store.js';
import { Contents, STRAYS } from './contents.js';
import { sameBytes } from './extents.js';
import { BACKLOG, versionsKey } from './well-known-nodes.js';
import { Queue } from './queue.js';

export interface Version {
  /** The moment of the save, which rises with the version's number. `HistoryClock` gives its time of day. */
  readonly time: number;
  readonly content: number;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** The file's modification time, if that differs from the time of the save. */
  readonly mtime: Timestamp | undefined;
  readonly program: string;
  /** The number of the job that saved it, or 0. */
  readonly job: number;
}

export type NumberedVersion = readonly [number, Version];

/** An archive with versions that the background has not seen. */
export interface Backlog {
  readonly from: number;
  readonly affinity: Buffer;
}

export const BLANK_VERSION: Version = {
  time: 0,
  content: 0,
  mode: 0,
  uid: 0,
  gid: 0,
  mtime: undefined,
  program: '',
  job: 0,
};
const VERSION = messageCodec<Version>('Version', ({ time, content, mode, uid, gid, mtime, program, job }) => ({
  time,
  content,
  mode,
  uid,
  gid,
  mtime,
  program,
  job,
}));
const BACKLOG_RECORD = messageCodec<Backlog>('Backlog');

/**
 * The archives of a store. Each is one lineage of numbered versions, named by its node. Adding a version stores nothing
 * but a reference to its content; the background makes the deltas later.
 */
export class Archives {
  readonly contents: Contents;
  /** Keyed by `numberKey` of the archive. */
  readonly backlog: Queue<Backlog>;
  /** Called for each version that is added, amended or dropped, in the transaction that does it. */
  onChange: (archive: number, number: number) => void = () => undefined;
  private repeats: Set<number> | undefined;

  constructor(readonly store: Store) {
    this.contents = new Contents(store);
    this.backlog = new Queue(store, BACKLOG, BACKLOG_RECORD, 'backlog');
  }

  create(): number {
    return this.store.transact(() => {
      const archive = this.store.newNode();
      this.sequence(archive).create();
      return archive;
    });
  }

  /**
   * Adds a version, unless the newest has the same bytes; then that one takes on the mode, owner and mtime. Returns the
   * newest version. `affinity` is a hint for packing: archives whose affinities sort together are stored together.
   */
  append(archive: number, version: Version, affinity = ''): { number: number; content: number; added: boolean } {
    return this.store.transact(() => {
      const latest = this.latest(archive);
      if (latest && this.isRepeat(version.content, latest[1].content)) {
        this.repeats?.add(archive);
        const { mode, uid, gid, mtime = latest[1].mtime } = version;
        this.amend(archive, latest, { mode, uid, gid, mtime });
        return { number: latest[0], content: latest[1].content, added: false };
      }
      const number = this.sequence(archive).append(version);
      if (latest) {
        invariant(number > latest[0], 'version numbers must rise within an archive');
        // After damage to the clock's record, a version from before this opening can lie in the clock's future.
        const isTrusted = this.contents.isNew(latest[1].content);
        invariant(version.time >= latest[1].time || !isTrusted, 'moments must not fall within an archive');
      }
      this.noteAdded(archive, number, version);
      this.enqueue(archive, number, affinity);
      return { number, content: version.content, added: true };
    });
  }

  /**
   * Adds a version under the number that it had in another store. Without a `version`, only marks the number as used.
   * Call it in the order of the numbers.
   */
  reinstate(archive: number, number: number, version: Version | undefined, affinity: string): void {
    this.store.transact(() => {
      invariant(number > this.lastNumber(archive), 'versions must be reinstated in the order of their numbers');
      this.sequence(archive).set(number, version ?? BLANK_VERSION);
      if (!version) return void this.sequence(archive).delete(number);
      this.noteAdded(archive, number, version);
      if (!this.contents.isEvicted(version.content)) this.enqueue(archive, number, affinity);
    });
  }

  /** Changes the mode, owner and mtime of an existing version. */
  amend(
    archive: number,
    [number, version]: NumberedVersion,
    changes: Pick<Version, 'mode' | 'uid' | 'gid' | 'mtime'>,
  ): void {
    const { mode, uid, gid, mtime } = changes;
    const sameTime = mtime?.sec === version.mtime?.sec && mtime?.nsec === version.mtime?.nsec;
    if (sameTime && mode === version.mode && uid === version.uid && gid === version.gid) return;
    this.onChange(archive, number);
    this.sequence(archive).set(number, { ...version, mode, uid, gid, mtime });
  }

  /** Gives a version another content with the same bytes. That is no change to history, so nobody is told. */
  replaceContent(archive: number, number: number, content: number): void {
    const version = this.get(archive, number)!;
    this.store.transact(() => {
      this.sequence(archive).set(number, { ...version, content });
      this.contents.pin(content);
      this.contents.unpin(version.content);
    });
  }

  /** Has the background look again at an archive's versions, from number `from` on. */
  requeue(archive: number, from: number): void {
    const { from: queued = Infinity, affinity = NO_BYTES } = this.backlog.get(numberKey(archive)) ?? {};
    if (from < queued) this.backlog.set(numberKey(archive), { from, affinity });
  }

  /** A new archive with another's versions from number `from` up to time `until`, sharing their contents. */
  fork(source: number, { from = 1, until = Infinity } = {}): number {
    return this.store.transact(() => {
      const archive = this.create();
      const sequence = this.sequence(archive);
      for (const [number, version] of this.versions(source, from, until)) {
        sequence.set(number - from + 1, version);
        this.noteAdded(archive, number - from + 1, version);
      }
      return archive;
    });
  }

  /** Returns a set to which `append` adds each archive whose newest version is saved again, until `unwatchRepeats`. */
  watchRepeats(): Set<number> {
    return (this.repeats ??= new Set());
  }

  unwatchRepeats(): void {
    this.repeats = undefined;
  }

  /** Drops a version. Its number is not used again. */
  remove(archive: number, number: number): void {
    const version = this.get(archive, number);
    if (!version) return;
    this.store.transact(() => {
      this.onChange(archive, number);
      this.sequence(archive).delete(number);
      this.store.count('versions', -1);
      this.store.count('logicalBytes', -this.sizeOf(version));
      this.contents.unpin(version.content);
      if (this.contents.isEvicted(version.content)) this.store.count(STRAYS, 1);
    });
  }

  /** The length of a version, or 0 if its content is lost. */
  sizeOf({ content }: Version): number {
    return unlessDamaged(() => this.contents.length(content)) ?? 0;
  }

  /** The highest number given out. */
  lastNumber(archive: number): number {
    return this.sequence(archive).lastNumber;
  }

  get(archive: number, number: number): Version | undefined {
    return this.sequence(archive).get(number);
  }

  /** The last version whose number is below `number`. */
  before(archive: number, number: number): NumberedVersion | undefined {
    return number > 1 ? this.sequence(archive).floor(number - 1) : undefined;
  }

  /** The last version saved up to time `until`. */
  latest(archive: number, until = Infinity): NumberedVersion | undefined {
    const sequence = this.sequence(archive);
    const last = sequence.floor();
    if (!last || last[1].time <= until) return last;
    let found: NumberedVersion | undefined;
    for (let [low, high] = [1, last[0] - 1]; low <= high;) {
      const middle = Math.floor((low + high) / 2);
      const candidate = sequence.floor(middle);
      if (candidate && candidate[1].time > until) high = candidate[0] - 1;
      else [found, low] = [candidate ?? found, middle + 1];
    }
    return found;
  }

  /** An archive's versions, oldest first, from number `from` up to time `until`. */
  *versions(archive: number, from = 1, until = Infinity): Generator<NumberedVersion> {
    for (const entry of this.sequence(archive).entries(from)) {
      if (entry[1].time > until) return;
      yield entry;
    }
  }

  /** How many versions there are in all archives, and how many bytes they would take as plain copies. */
  totals(): { versions: number; logicalBytes: number } {
    return { versions: this.store.counter('versions'), logicalBytes: this.store.counter('logicalBytes') };
  }

  /** A save never waits for an old version to be fetched, and damage to one must not keep a new one from being saved. */
  private isRepeat(content: number, latest: number): boolean {
    const { contents } = this;
    if (!contents.isLocal(latest)) return contents.isEvicted(latest) && contents.areKnownEqual(content, latest);
    return unlessUnreadable(() => sameBytes(contents, content, latest)) ?? false;
  }

  private enqueue(archive: number, from: number, affinity: string): void {
    if (!this.backlog.get(numberKey(archive)))
      this.backlog.set(numberKey(archive), { from, affinity: Buffer.from(affinity, 'latin1') });
  }

  private noteAdded(archive: number, number: number, { content }: Version): void {
    this.onChange(archive, number);
    this.contents.pin(content);
    this.store.count('versions', 1);
    this.store.count('logicalBytes', this.contents.length(content));
  }

  private sequence(archive: number): Sequence<Version> {
    return new Sequence(this.store, versionsKey(archive), VERSION, true);
  }
}
