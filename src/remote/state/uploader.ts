import { EMPTY } from '../../archive/contents.js';
import { unlessUnreadable } from '../../store/damage.js';
import { NO_BYTES } from '../../store/schema.js';
import { isDelta, isList, isWhole, listsOver, MOST_WHOLE_BYTES } from '../format/blobs.js';
import type { PackWriter } from '../format/packs.js';
import { BLANK_BLOB, type Blob, type BlobPiece, keyOf } from '../format/records.js';
import { chunksOf, type Earlier } from './chunking.js';
import { type Reference, ReferenceStore, WORST_RATIO } from './reference-store.js';
import type { Replica } from './replica.js';

/** Below this size a delta saves fewer bytes than the id of its reference takes. */
const LEAST_DELTA_BYTES = 64;
/**
 * A whole content below this size becomes a reference only with its first delta. Most small files never change, and if
 * retention drops one first, sending its successor whole costs little.
 */
const LEAST_HELD_BYTES = 16 * 1024;
const IDS_AT_ONCE = 250;

/**
 * A content to upload, and its archive and version number. `number` is 0 if it is not a version, and `archive` is 0 if
 * it is related to no other content.
 */
export interface Source {
  readonly archive: number;
  readonly number: number;
  readonly content: number;
}

function wholeBlob(id: Buffer, size: number): Blob {
  const { block, offset, length, reference, controlLength, pieces } = BLANK_BLOB;
  return { id, size, block, offset, length, reference, controlLength, pieces };
}

/** Writes the contents that the remote lacks into packs. An `Uploader` serves one batch, in one epoch. */
export class Uploader {
  private readonly writer: PackWriter;
  private readonly references: ReferenceStore;
  /** Blobs that no entry names yet. */
  private readonly unlogged = new Map<string, Blob>();
  /** The ids of contents that the store has yet to record. One transaction records many. */
  private readonly newIds = new Map<number, Buffer>();

  /** `announce` appends the blobs of a full pack to the log, so that an interrupted push can resume from there. */
  constructor(
    private readonly replica: Replica,
    private readonly announce: (blobs: Blob[]) => Promise<void>,
  ) {
    this.writer = replica.remote.writer(replica.position.epoch);
    this.references = new ReferenceStore(replica.remoteState);
  }

  /**
   * Uploads a content if necessary, and returns its blob id. Throws ESTALE if the content has been dropped meanwhile.
   */
  async send(source: Source): Promise<Buffer> {
    const { remoteState, slicer } = this.replica;
    const { contents } = remoteState.volume;
    const { content } = source;
    if (content === EMPTY) return NO_BYTES;
    const known = this.idOf(content);
    if (known && this.find(known)) return known;
    await slicer.pause();
    await contents.ready(content);
    const isLarge = contents.length(contents.pinned(content)) > MOST_WHOLE_BYTES;
    const id = await (isLarge ? this.sendChunks(source) : this.sendSmall(source));
    if (this.newIds.set(content, id).size >= IDS_AT_ONCE) this.recordIds();
    return id;
  }

  /** Stores the last pack, and returns the blobs that have not been announced. */
  finish(): Promise<Blob[]> {
    this.recordIds();
    this.references.evict();
    return this.writer.flush();
  }

  private readonly find = (id: Buffer): Blob | undefined => this.unlogged.get(keyOf(id)) ?? this.replica.find(id);

  private idOf(content: number): Buffer | undefined {
    return this.newIds.get(content) ?? this.replica.remoteState.idOf(content);
  }

  private contentOf(id: Buffer): number | undefined {
    const { remoteState } = this.replica;
    const recorded = remoteState.contentOf(id);
    if (recorded) return recorded;
    this.recordIds();
    return remoteState.contentOf(id);
  }

  private recordIds(): void {
    const { remoteState } = this.replica;
    const { records, contents } = remoteState.volume;
    records.transact(() => {
      for (const [content, id] of this.newIds) if (contents.isPinned(content)) remoteState.identify(content, id);
    });
    this.newIds.clear();
  }

  private async add(blob: Blob, body?: Buffer): Promise<void> {
    this.unlogged.set(keyOf(blob.id), blob);
    await this.writer.add(blob, body);
    if (!this.writer.isFull) return;
    this.recordIds();
    await this.announce(await this.writer.flush());
    this.unlogged.clear();
  }

  /**
   * Sends a content whole or as a delta, by version jumping. A cluster ends at the first delta that is larger than the
   * average bytes sent for the cluster's versions.
   */
  private async sendSmall(source: Source): Promise<Buffer> {
    const { remote, remoteState, position } = this.replica;
    const bytes = remoteState.volume.contents.bytes(source.content);
    const [id, size, usedAt] = [remote.keys.idOf('bytes', bytes), bytes.length, position.number];
    if (this.find(id)) return id;
    const hasLineage = size >= LEAST_DELTA_BYTES && source.archive !== 0;
    const held = !hasLineage ? undefined : this.referenceFor(source);
    const delta = held && (await remote.delta(bytes, held.bytes));
    const { contents } = remoteState.volume;
    if (held && delta && delta.body.length < Math.min(size, held.reference.sentBytes / held.reference.versions)) {
      const { reference, content } = held;
      const [versions, sentBytes] = [reference.versions + 1, reference.sentBytes + delta.body.length];
      const ratio = Math.floor((WORST_RATIO * delta.body.length) / size);
      this.references.set(
        source.archive,
        { ...reference, versions, sentBytes, usedAt, ratio },
        contents.pinned(content),
      );
      await this.add(
        { ...BLANK_BLOB, id, size, reference: reference.id, controlLength: delta.controlLength },
        delta.body,
      );
      return id;
    }
    const reference = { id, size, versions: 1, sentBytes: size, usedAt, ratio: WORST_RATIO };
    if (hasLineage && (size >= LEAST_HELD_BYTES || this.references.get(source.archive)))
      this.references.set(source.archive, reference, contents.pinned(source.content));
    await this.add(wholeBlob(id, size), bytes);
    return id;
  }

  /**
   * Picks the reference for a delta: the archive's own, or else that of the previous version. Its bytes must be in the
   * store.
   */
  private referenceFor(source: Source): { reference: Reference; content: number; bytes: Buffer } | undefined {
    const { remoteState } = this.replica;
    const before = this.blobBefore(source)?.blob;
    const inherited = before && isDelta(before) ? this.find(before.reference) : before;
    const guess = inherited && {
      id: inherited.id,
      size: inherited.size,
      versions: 1,
      sentBytes: inherited.size,
      usedAt: 0,
      ratio: 0,
    };
    for (const reference of [this.references.get(source.archive), guess]) {
      const blob = reference && this.find(reference.id);
      const content = blob && isWhole(blob) ? this.contentOf(blob.id) : undefined;
      const bytes = content && unlessUnreadable(() => remoteState.volume.contents.bytes(content));
      if (reference && content && bytes) return { reference, content, bytes };
    }
    return undefined;
  }

  private blobBefore({ archive, number }: Source): { blob: Blob; number: number } | undefined {
    const { remoteState } = this.replica;
    const before = remoteState.volume.historyRecords.archives.before(archive, number);
    const id = before && this.idOf(before[1].content);
    const blob = id && this.find(id);
    return before && blob && { blob, number: before[0] };
  }

  private earlier(source: Source): Earlier | undefined {
    const { historyRecords } = this.replica.remoteState.volume;
    const before = this.blobBefore(source);
    if (!before || !isList(before.blob) || !historyRecords.archives.get(source.archive, source.number))
      return undefined;
    return unlessUnreadable(() => ({
      leaves: [...this.replica.remote.reader(this.find).leaves(before.blob.id)],
      control: historyRecords.controlBetween(source.archive, before.number, source.number),
    }));
  }

  private async sendChunks(source: Source): Promise<Buffer> {
    const { remoteState, remote, slicer } = this.replica;
    const leaves: BlobPiece[] = [];
    for (const chunk of chunksOf(remoteState.volume.contents, source.content, this.earlier(source))) {
      const leaf = Buffer.isBuffer(chunk) ? { id: remote.keys.idOf('bytes', chunk), size: chunk.length } : chunk;
      leaves.push({ id: leaf.id, size: leaf.size });
      if (Buffer.isBuffer(chunk) && !this.find(leaf.id)) await this.add(wholeBlob(leaf.id, leaf.size), chunk);
      await slicer.pause();
    }
    let root = NO_BYTES;
    for (const list of listsOver(remote.keys, leaves)) {
      if (!this.find(list.id)) await this.add(list);
      root = list.id;
      await slicer.pause();
    }
    return root;
  }
}
