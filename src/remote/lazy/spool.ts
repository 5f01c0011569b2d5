import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { FetchedPiece, Spool } from '../../archive/views/evicted.js';
import { YoreError } from '../../errors.js';
import type { StoreControl } from '../../volume/api/volume-api.js';

/**
 * Writes a content to a file that has no name, so that nothing is left of it after a crash. The file is on the store's
 * disk unless it would take over half of the free space there.
 */
export async function spoolOf(
  store: StoreControl,
  length: number,
  pieces: AsyncIterable<FetchedPiece>,
): Promise<Spool> {
  const { free, total } = store.reserve.space();
  const folder = total > 0 && length > free / 2 ? tmpdir() : store.folder;
  const path = join(folder, `yore-spool-${randomBytes(8).toString('hex')}`);
  const fd = fs.openSync(path, 'wx+', 0o600);
  try {
    fs.unlinkSync(path);
    fs.ftruncateSync(fd, length);
    for await (const { start, bytes } of pieces)
      for (let done = 0; bytes && done < bytes.length;)
        done += fs.writeSync(fd, bytes, done, bytes.length - done, start + done);
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
  return {
    read(offset, out): void {
      for (let done = 0, count; done < out.length; done += count) {
        count = fs.readSync(fd, out, done, Math.min(out.length - done, 2 ** 30), offset + done);
        if (count === 0) throw new YoreError('EIO', 'a fetched file is cut short');
      }
    },
    close: () => fs.closeSync(fd),
  };
}
