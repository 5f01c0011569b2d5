import { EMPTY } from '../../archive/contents.js';
import { numberKey } from '../../store/keys.js';
import { isList } from '../format/blobs.js';
import { download } from './download.js';
import type { Replica } from './replica.js';
import { noteReliance } from '../lazy/claims.js';
import { materializeFrom, placeholderFor } from '../lazy/placeholders.js';
import { type IncomingSave, planFor } from '../lazy/room.js';

/** Fetches the contents that a store lacks, and keeps a hold on each until `release` is called. */
export class Downloader {
  private readonly prefix: string;

  constructor(private readonly replica: Replica) {
    this.prefix = `${replica.remoteState.holdPrefix}d`;
  }

  /** Returns a local content with the bytes of the blob `id`. `similar` is a content that may share chunks with it. */
  async fetch(id: Buffer, similar = EMPTY): Promise<number> {
    const { remoteState, reader, slicer, find } = this.replica;
    const { hold } = this;
    if (id.length === 0) return EMPTY;
    const present = remoteState.anyContentOf(id);
    if (present) {
      hold(present);
      await materializeFrom(this.replica, present, id);
      return present;
    }
    const similarId = similar === EMPTY ? undefined : remoteState.idOf(similar);
    const similarBlob = similarId && remoteState.contentOf(similarId) ? find(similarId) : undefined;
    const basis =
      similarBlob && isList(similarBlob)
        ? { id: similarBlob.id, content: remoteState.contentOf(similarBlob.id)! }
        : undefined;
    if (basis) hold(basis.content);
    const keep = (content: number): void => {
      hold(content);
      remoteState.identify(content, id);
    };
    return download(remoteState.volume, reader, id, { basis, slicer, keep });
  }

  /**
   * Like `fetch`, for a save that a pull brings. On a device that has limited its store, the content may be an evicted
   * one, or undefined if retention would drop the version at once.
   */
  async fetchSave(id: Buffer, similar: number | undefined, save: IncomingSave): Promise<number | undefined> {
    const { remoteState, reader } = this.replica;
    const { volume } = remoteState;
    const present = id.length > 0 ? remoteState.anyContentOf(id) : EMPTY;
    const isHere = present !== undefined && volume.contents.isLocal(present);
    const plan = isHere ? 'download' : planFor(volume, save, reader.get(id).size);
    if (plan !== 'leave') return plan === 'download' ? this.fetch(id, similar) : undefined;
    return volume.records.transact(() => {
      const content = placeholderFor(this.replica, id);
      this.hold(content);
      if (present === undefined) noteReliance(remoteState, 1);
      return content;
    });
  }

  release(): void {
    this.replica.remoteState.volume.holds.release(this.prefix);
  }

  private readonly hold = (content: number): void =>
    this.replica.remoteState.volume.holds.set(this.prefix + numberKey(content), content);
}
