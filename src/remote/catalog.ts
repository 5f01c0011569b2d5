import { YoreError } from '../errors.js';
import type { Name } from '../volume/file-system.js';
import { type BlobReader, supersedes } from './format/blobs.js';
import { type LogConsumer, type Position, START } from './format/log.js';
import { BLANK_ENTRY, type Blob, type Entry, keyOf, RemoteDamage, type Update } from './format/records.js';
import type { Remote } from './format/remote.js';
import { merged } from './format/siblings.js';
import { Image } from './image.js';

/** How far the clocks of two devices may differ with neither being wrong. */
const CLOCK_SKEW_MS = 15 * 60_000;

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
 * An in-memory index of a remote's whole log: its blobs, each path's siblings and each device's image. It needs no
 * store.
 */
export class Catalog implements LogConsumer {
  position: Position = START;
  blobs = new Map<string, Blob>();
  paths = new Map<Name, readonly Update[]>();
  images = new Map<number, Image>();
  /** By device: the updates of a push that has not finished. They are not in `paths` yet. */
  provisional = new Map<number, Update[]>();
  /** The inputs of the jobs since the last snapshot. */
  jobInputs: Buffer[] = [];
  readonly reader: BlobReader;

  private constructor(
    readonly remote: Remote,
    readonly onDamage?: LogConsumer['onDamage'],
  ) {
    this.reader = remote.reader((id) => this.blobs.get(keyOf(id)));
  }

  static async read(remote: Remote, onDamage?: LogConsumer['onDamage']): Promise<Catalog> {
    const catalog = new Catalog(remote, onDamage);
    await remote.log.follow(catalog);
    return catalog;
  }

  async apply(entry: Entry, position: Position, isSalvaging = false): Promise<void> {
    if (entry.snapshot) {
      const fresh = new Catalog(this.remote);
      // Images come first, or the entry that completes one would settle its device's provisional updates.
      for (const block of [...entry.snapshot.images, ...entry.snapshot.shared])
        fresh.add((await this.remote.entryIn(block, isSalvaging)) ?? BLANK_ENTRY);
      ({ blobs: this.blobs, paths: this.paths, images: this.images, jobInputs: this.jobInputs } = fresh);
      this.provisional = fresh.provisional;
    } else {
      this.add(entry);
      if (entry.device && entry.complete) this.images.get(entry.device.id)!.completedIn = position.number;
    }
    this.position = position;
  }

  skipTo(position: Position): void {
    this.position = position;
  }

  /**
   * Returns the image of the device that `name` gives by label or id prefix. With no name, that is the last device to
   * have finished a push.
   */
  imageOf(name?: string): Image {
    // Sort by position in the log, which needs no clock. A snapshot keeps only times, so those break ties, and a time
    // in the future came from a wrong clock.
    const timeOf = ({ completedBy }: Image): number =>
      !completedBy ? 0 : completedBy.time / 1000 > Date.now() + CLOCK_SKEW_MS ? 1 : completedBy.time;
    const images = [...this.images.values()].sort((a, b) => b.completedIn - a.completedIn || timeOf(b) - timeOf(a));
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

  add(entry: Entry): void {
    const { blobs, updates, device } = entry;
    for (const blob of blobs)
      if (supersedes(blob, this.blobs.get(keyOf(blob.id)))) this.blobs.set(keyOf(blob.id), blob);
    if (device && entry.complete) this.settle(device.id);
    if (device && entry.provisional) {
      if (!this.provisional.has(device.id)) this.provisional.set(device.id, []);
      this.provisional.get(device.id)!.push(...updates);
    } else this.merge(updates);
    for (const id of entry.jobs.flatMap(({ inputs }) => inputs)) this.jobInputs.push(id);
    if (!device) return;
    if (!this.images.has(device.id)) this.images.set(device.id, new Image(device));
    this.images.get(device.id)!.add(entry, device);
  }

  /** Moves a device's provisional updates into `paths`. */
  settle(device: number): void {
    this.merge(this.provisional.get(device) ?? []);
    this.provisional.delete(device);
  }

  private merge(updates: readonly Update[]): void {
    for (const update of updates)
      this.paths.set(keyOf(update.path), merged(this.paths.get(keyOf(update.path)) ?? [], update));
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
