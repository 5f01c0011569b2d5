import { EMPTY } from '../../archive/contents.js';
import { numberKey } from '../../store/keys.js';
import { isList } from '../format/blobs.js';
import { download } from './download.js';
import type { Replica } from './replica.js';

/** Fetches the contents that a store lacks, and holds them until they have been put to use. */
export class Downloader {
  private readonly prefix: string;

  constructor(private readonly replica: Replica) {
    this.prefix = `${replica.link.holdPrefix}d`;
  }

  /** `similar` is a content that may share chunks with it. */
  async fetch(id: Buffer, similar = EMPTY): Promise<number> {
    const { link, reader, pacer, find } = this.replica;
    const hold = (content: number): void => link.parts.holds.set(this.prefix + numberKey(content), content);
    if (id.length === 0) return EMPTY;
    const present = link.contentOf(id);
    if (present) {
      hold(present);
      return present;
    }
    const similarId = similar === EMPTY ? undefined : link.idOf(similar);
    const similarBlob = similarId && link.contentOf(similarId) ? find(similarId) : undefined;
    const basis =
      similarBlob && isList(similarBlob) ? { id: similarBlob.id, content: link.contentOf(similarBlob.id)! } : undefined;
    if (basis) hold(basis.content);
    const keep = (content: number): void => {
      hold(content);
      link.identify(content, id);
    };
    return download(link.parts, reader, id, { basis, pacer, keep });
  }

  release(): void {
    this.replica.link.parts.holds.release(this.prefix);
  }
}
