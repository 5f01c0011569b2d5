/** The request of `yore log --jobs`. */
import type { JobInfo } from '../../volume/api/types.js';
import type { Name } from '../../volume/file-system.js';
import type { Handler } from './handler.js';

/** The jobs that touched `path` or something below it, in the order of their last changes. `since` is a moment. */
export const jobs: Handler<{ path: Name; since?: number; program?: string; limit?: number }, JobInfo[]> = {
  writes: false,
  async run({ volume }, { path, ...filter }) {
    const among = path === '' ? undefined : await volume.jobs.touching(path, volume.slicer());
    return volume.jobs.list({ ...filter, among });
  },
};
