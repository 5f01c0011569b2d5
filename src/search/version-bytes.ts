import { ChainReader } from '../archive/chain-reader.js';
import { findIn } from '../archive/extents.js';
import { codeOf, retryWhenAvailable, YoreError } from '../errors.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import type { ByteSource } from './text.js';

/** Reads versions for one search, during which they may be dropped, evicted or given other contents. */
export class VersionBytes {
  private readonly reader: ChainReader;
  /** Once a remote has failed to answer, the search does not wait for one again. */
  private remoteFailure: Error | undefined;

  constructor(private readonly volume: VolumeApi) {
    this.reader = new ChainReader(volume.contents);
  }

  /** The same for two versions only if they have the same bytes. */
  identityOf(content: number): string | number {
    const digest = this.volume.contents.find(content)?.tally.digest;
    return digest?.length ? digest.toString('latin1') : content;
  }

  /** `listed` is the content that the version had when it was listed. Throws ESTALE once the version is dropped. */
  open(archive: number, number: number, listed: number): ByteSource {
    const { contents, historyRecords } = this.volume;
    const current = (): number => {
      const content = contents.isPinned(listed) ? listed : historyRecords.archives.get(archive, number)?.content;
      if (content === undefined) throw new YoreError('ESTALE', 'the version has been dropped meanwhile');
      return content;
    };
    const length = contents.length(current());
    return {
      length,
      read: (offset, count) => this.read(current, offset, count),
      skipHole: (offset) => findIn(contents, current(), offset, length, 'data') ?? length,
    };
  }

  private async read(current: () => number, offset: number, length: number): Promise<Buffer> {
    const attempt = (): Buffer => this.reader.bytes(current(), offset, length);
    if (this.remoteFailure && this.volume.contents.isEvicted(current())) throw this.remoteFailure;
    try {
      return await retryWhenAvailable(attempt);
    } catch (error) {
      if (codeOf(error) === 'UNREACHABLE' || codeOf(error) === 'REMOTE_REFUSED') this.remoteFailure = error as Error;
      throw error;
    }
  }
}
