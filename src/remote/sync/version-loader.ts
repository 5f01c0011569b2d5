import { EMPTY } from '../../archive/contents.js';
import type { HistoryLoader } from '../../volume/api/types.js';
import type { Name } from '../../volume/file-system.js';
import { retryAfterCollection } from '../catalog.js';
import { isList } from '../format/blobs.js';
import { local } from '../format/owners.js';
import { readAhead } from '../format/read-ahead.js';
import { type Blob, type ImageVersion, keyOf, RemoteDamage } from '../format/records.js';
import { placeholderFor } from '../lazy/placeholders.js';
import { Downloader } from '../state/downloader.js';
import type { Replica } from '../state/replica.js';

/** A window ends at either limit. */
const [WINDOW_VERSIONS, WINDOW_BYTES] = [500, 2 * 1024 * 1024];

export interface LostVersion {
  readonly name: Name;
  readonly number: number;
  readonly problem: string;
}

interface Wanted {
  readonly archive: number;
  readonly name: Name;
  readonly record: ImageVersion;
}

/**
 * Adds the versions of an image to their archives, with their contents. It works in windows of some hundred versions:
 * while one is stored, mostly in a single transaction, the small contents of the next are being read.
 */
export class VersionLoader {
  /** Versions whose contents the remote no longer has, or cannot give. */
  readonly lost: LostVersion[] = [];
  private readonly downloader: Downloader;
  private gathered: Wanted[] = [];
  /** The small contents of `gathered` that the store lacks. */
  private blobs = new Map<string, Blob>();
  private blobBytes = 0;
  private reading: { versions: readonly Wanted[]; bytes: Promise<Map<string, Buffer>> } | undefined;
  /** The latest version that was added, with which a large successor may share chunks. */
  private previous = { archive: 0, content: EMPTY };

  /** With `isLazy`, the contents stay on the remote. `onAdded` is told how many more versions have been added. */
  constructor(
    private readonly replica: Replica,
    private readonly loader: HistoryLoader,
    private readonly isLazy: boolean,
    private readonly onAdded: (count: number) => Promise<void>,
  ) {
    this.downloader = new Downloader(replica);
  }

  /** Whether it is time to call `advance`. */
  get isFull(): boolean {
    return this.gathered.length >= WINDOW_VERSIONS || this.blobBytes >= WINDOW_BYTES;
  }

  /** Call it for the versions of an archive in order. */
  add(archive: number, name: Name, record: ImageVersion): void {
    this.gathered.push({ archive, name, record });
    if (this.isLazy) return;
    const { version, content: id } = record;
    const key = keyOf(id);
    if (!version || id.length === 0 || this.blobs.has(key) || this.replica.remoteState.contentOf(id)) return;
    const blob = this.replica.find(id);
    if (!blob || isList(blob)) return;
    this.blobs.set(key, blob);
    this.blobBytes += blob.size;
  }

  /** Begins to read the window that has been gathered, and stores the one before it. */
  async advance(): Promise<void> {
    const { reading } = this;
    const bytes = readAhead(this.replica.reader, this.blobs.values());
    // The next call throws a failure.
    bytes.catch(() => undefined);
    this.reading = { versions: this.gathered, bytes };
    [this.gathered, this.blobs, this.blobBytes] = [[], new Map<string, Blob>(), 0];
    if (reading) await this.store(reading.versions, await reading.bytes);
  }

  private async store(versions: readonly Wanted[], bytes: ReadonlyMap<string, Buffer>): Promise<void> {
    const { remoteState, slicer } = this.replica;
    for (let next = 0; next < versions.length;) {
      const first = next;
      remoteState.volume.records.transact(() => {
        while (next < versions.length && this.addIfAtHand(versions[next]!, bytes)) next++;
      });
      if (next < versions.length) await this.download(versions[next++]!);
      await this.onAdded(next - first);
      await slicer.pause();
    }
  }

  /** Returns false if the version's content has to be downloaded by itself. */
  private addIfAtHand(wanted: Wanted, read: ReadonlyMap<string, Buffer>): boolean {
    const { remoteState } = this.replica;
    const { version, content: id } = wanted.record;
    let content = !version || id.length === 0 ? EMPTY : this.isLazy ? this.placeholder(id) : remoteState.contentOf(id);
    if (content === undefined) {
      const bytes = read.get(keyOf(id));
      if (!bytes) return false;
      remoteState.volume.store.reserve.claim(bytes.length);
      content = remoteState.volume.contents.addBytes(bytes);
      remoteState.identify(content, id);
    }
    this.addVersion(wanted, content);
    return true;
  }

  /** Undefined if the remote's index is wrong about the blob, so that `download` reports it as lost. */
  private placeholder(id: Buffer): number | undefined {
    try {
      return placeholderFor(this.replica, id);
    } catch (error) {
      if (error instanceof RemoteDamage) return undefined;
      throw error;
    }
  }

  private async download(wanted: Wanted): Promise<void> {
    const { replica, downloader, previous } = this;
    const { number, content: id } = wanted.record;
    const similar = previous.archive === wanted.archive ? previous.content : EMPTY;
    const content = await retryAfterCollection(replica.remote, replica, () => downloader.fetch(id, similar)).catch(
      (error: unknown) => {
        if (!(error instanceof RemoteDamage)) throw error;
        return void this.lost.push({ name: wanted.name, number, problem: error.message });
      },
    );
    this.addVersion(wanted, content);
    downloader.release();
  }

  /** With no `content`, it only uses up the version's number. */
  private addVersion({ archive, name, record: { number, version } }: Wanted, content: number | undefined): void {
    if (!version || content === undefined) return this.loader.addVersion(archive, number, undefined, name);
    const { mode, uid, gid } = local(version);
    const { time, mtime, program } = version;
    this.loader.addVersion(archive, number, { time, content, mode, uid, gid, mtime, program, job: 0 }, name);
    this.previous = { archive, content };
  }
}
