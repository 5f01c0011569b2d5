/** The request of `yore fetch`. */
import type { FetchReport } from '../../remote/lazy/fetch-back.js';
import type { Name } from '../../volume/file-system.js';
import type { Handler } from './handler.js';

export const fetchBack: Handler<{ path: Name; onlyCurrent?: boolean }, FetchReport> = {
  writes: true,
  async run({ volume, progress }, request) {
    volume.checkWritable();
    return (await import('../../remote/lazy/fetch-back.js')).fetchBack(volume, request, progress);
  },
};
