import { EMPTY } from '../../archive/contents.js';
import { numberKey } from '../../store/keys.js';
import { isList } from '../format/blobs.js';
import { download } from './download.js';
import type { Replica } from './replica.js';

/** Fetches the contents that a store lacks, and keeps a hold on each until `release` is called. */
export class Downloader {
  private readonly prefix: string;

  constructor(private readonly replica: Replica) {
    this.prefix = `${replica.remoteState.holdPrefix}d`;
  }

  /** Returns a local content with the bytes of the blob `id`. `similar` is a content that may share chunks with it. */
  async fetch(id: Buffer, similar = EMPTY): Promise<number> {
    const { remoteState, reader, slicer, find } = this.replica;
    const hold = (content: number): void => remoteState.volume.holds.set(this.prefix + numberKey(content), content);
    if (id.length === 0) return EMPTY;
    const present = remoteState.contentOf(id);
    if (present) {
      hold(present);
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

  release(): void {
    this.replica.remoteState.volume.holds.release(this.prefix);
  }
}
