import { YoreError } from '../errors.js';
import { numberKey } from '../store/keys.js';
import { type BlobReader, supersedes } from './format/blobs.js';
import { type LogConsumer, type Position, START } from './format/log.js';
import {
  BLANK_ENTRY,
  BLOB,
  type Blob,
  type Entry,
  keyOf,
  RemoteDamage,
  UPDATE,
  type Update,
} from './format/records.js';
import type { Remote } from './format/remote.js';
import { merged } from './format/siblings.js';
import { Image } from './image.js';
import { listOf, PRESENT, type Table } from './index/table.js';
import type { TemporaryIndex } from './index/temporary-index.js';

/** How far the clocks of two devices may differ with neither being wrong. */
const CLOCK_SKEW_MS = 15 * 60_000;

const UPDATES = listOf(UPDATE);

export interface DeviceInfo {
  /** In hexadecimal. */
  readonly id: string;
  readonly label: string;
  /** In milliseconds since 1970. */
  readonly pushedAt: number;
}

export const deviceName = (id: number): string => id.toString(16).padStart(12, '0');

export function describeDevice({ device: { id, label, time } }: Image): DeviceInfo {
  return { id: deviceName(id), label, pushedAt: Math.floor(time / 1000) };
}

/**
 * An index of a remote's whole log: its blobs, each path's siblings and each device's image. It needs no store, and its
 * memory does not grow with the remote. Closing the remote closes it.
 */
export class Catalog implements LogConsumer {
  position: Position = START;
  /** By `keyOf` their ids, like `jobInputs`. */
  blobs: Table<Blob>;
  paths: Table<readonly Update[]>;
  images = new Map<number, Image>();
  /** By device: the updates of a push that has not finished, a row for each entry. They are not in `paths` yet. */
  provisional = new Map<number, Table<readonly Update[]>>();
  /** The inputs of the jobs since the last snapshot. */
  jobInputs: Table<true>;
  readonly reader: BlobReader;
  private provisionalCount = 0;

  private constructor(
    readonly remote: Remote,
    /** Whoever reads the catalog may keep tables of their own here. */
    readonly index: TemporaryIndex,
    private readonly hasOnlyImages: boolean,
    readonly onDamage?: LogConsumer['onDamage'],
  ) {
    [this.blobs, this.paths, this.jobInputs] = [index.table(BLOB), index.table(UPDATES), index.table(PRESENT)];
    this.reader = remote.reader((id) => this.blobs.get(keyOf(id)));
  }

  static read(remote: Remote, onDamage?: LogConsumer['onDamage']): Promise<Catalog> {
    return new Catalog(remote, remote.newIndex(), false, onDamage).readLog();
  }

  /** Like `read`, but it leaves `blobs` and `paths` empty, which halves the work. */
  static readImages(remote: Remote, onDamage?: LogConsumer['onDamage']): Promise<Catalog> {
    return new Catalog(remote, remote.newIndex(), true, onDamage).readLog();
  }

  /** Frees the index before the remote is closed. */
  close(): Promise<void> {
    return this.index.close();
  }

  async apply(entry: Entry, position: Position, isSalvaging = false): Promise<void> {
    if (entry.snapshot) {
      const fresh = new Catalog(this.remote, this.index, this.hasOnlyImages);
      // Images come first, or the entry that completes one would settle its device's provisional updates.
      for (const block of [...entry.snapshot.images, ...(this.hasOnlyImages ? [] : entry.snapshot.shared)])
        await fresh.add((await this.remote.entryIn(block, isSalvaging)) ?? BLANK_ENTRY);
      ({ blobs: this.blobs, paths: this.paths, images: this.images, jobInputs: this.jobInputs } = fresh);
      ({ provisional: this.provisional, provisionalCount: this.provisionalCount } = fresh);
    } else {
      await this.add(entry);
      if (entry.device && entry.complete) this.images.get(entry.device.id)!.completedIn = position.number;
    }
    this.position = position;
  }

  skipTo(position: Position): void {
    this.position = position;
  }

  /** All images, starting with that of the last device to have finished a push. */
  latestImages(): Image[] {
    // Sort by position in the log, which needs no clock. A snapshot keeps only times, so those break ties, and a time
    // in the future came from a wrong clock.
    const timeOf = ({ completedBy }: Image): number =>
      !completedBy ? 0 : completedBy.time / 1000 > Date.now() + CLOCK_SKEW_MS ? 1 : completedBy.time;
    return [...this.images.values()].sort((a, b) => b.completedIn - a.completedIn || timeOf(b) - timeOf(a));
  }

  /**
   * Returns the image of the device that `name` gives by label or id prefix. With no name, that is the last device to
   * have finished a push.
   */
  imageOf(name?: string): Image {
    const images = this.latestImages();
    const named = images.filter(
      ({ device }) =>
        name === undefined || device.label === name || (name !== '' && deviceName(device.id).startsWith(name)),
    );
    if (named[0] && (name === undefined || named.length === 1)) return named[0];
    if (images.length === 0) throw new YoreError('ENOENT', 'Nothing has been pushed to this remote yet.');
    const known = images.map(({ device }) => `${deviceName(device.id)} (${device.label})`).join(', ');
    throw new YoreError(
      'ENOENT',
      `${named[0] ? 'More than one' : 'No'} device is called '${name}'.\nGive one of these ids: ${known}`,
    );
  }

  async add(entry: Entry): Promise<void> {
    const { device } = entry;
    if (!this.hasOnlyImages) await this.addShared(entry);
    if (device && !this.images.has(device.id)) this.images.set(device.id, new Image(device, this.index));
    if (device) this.images.get(device.id)!.add(entry, device);
    await this.index.pause();
  }

  /** Moves a device's provisional updates into `paths`. */
  async settle(device: number): Promise<void> {
    for await (const updates of this.provisional.get(device)?.values() ?? []) await this.merge(updates);
    this.provisional.delete(device);
  }

  private async readLog(): Promise<this> {
    await this.remote.log.follow(this);
    return this;
  }

  private async addShared({ blobs, updates, jobs, device, complete, provisional }: Entry): Promise<void> {
    for (const blob of blobs) {
      if (supersedes(blob, this.blobs.get(keyOf(blob.id)))) this.blobs.set(keyOf(blob.id), blob);
      await this.index.pause();
    }
    for (const id of jobs.flatMap(({ inputs }) => inputs)) this.jobInputs.set(keyOf(id), true);
    if (device && complete) await this.settle(device.id);
    if (!device || !provisional) return this.merge(updates);
    if (!this.provisional.has(device.id)) this.provisional.set(device.id, this.index.table(UPDATES));
    this.provisional.get(device.id)!.set(numberKey(this.provisionalCount++), updates);
  }

  private async merge(updates: readonly Update[]): Promise<void> {
    for (const update of updates) {
      this.paths.set(keyOf(update.path), merged(this.paths.get(keyOf(update.path)) ?? [], update));
      await this.index.pause();
    }
  }
}

/** Runs `read`, and runs it again if it failed on missing data while a collection was moving blobs to new packs. */
export async function retryAfterCollection<T>(
  remote: Remote,
  consumer: LogConsumer,
  read: () => Promise<T>,
): Promise<T> {
  for (;;) {
    const { epoch } = consumer.position;
    try {
      return await read();
    } catch (error) {
      if (!(error instanceof RemoteDamage)) throw error;
      await remote.log.follow(consumer);
      if (consumer.position.epoch === epoch) throw error;
    }
  }
}
