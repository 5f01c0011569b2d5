/** Requests that read history and manage tags: those of `yore log`, `diff`, `extract` and `tag`. */
import { setImmediate } from 'node:timers/promises';
import { retryWhenAvailable } from '../../errors.js';
import { wallMicros } from '../../os/clock.js';
import type { Name } from '../../volume/file-system.js';
import type { TimeSpec } from '../../volume/times.js';
import type { TagInfo, When } from '../../volume/api/history-queries.js';
import type { ComparisonPage, ComparisonRequest } from '../comparison.js';
import type { HistoryRequest, PathHistory } from '../path-history.js';
import type { Handler, NoParams } from './handler.js';

export interface Moments {
  readonly tags: TagInfo[];
  readonly now: number;
  /** What the clock shows, in microseconds since 1970. Absent if the daemon is of the first release. */
  readonly time?: number;
}

export const history: Handler<HistoryRequest, PathHistory> = {
  writes: false,
  run: async ({ volume }, request) => (await import('../path-history.js')).pathHistory(volume, request),
};

export const compare: Handler<ComparisonRequest, ComparisonPage> = {
  writes: false,
  async run({ volume }, request) {
    // Imported here so that a command that only talks to a daemon does not load it.
    const { comparePage } = await import('../comparison.js');
    return retryWhenAvailable(() => comparePage(volume, request));
  },
};

export const extract: Handler<{ path: Name; from: When; to: When; checksums?: boolean }, { deltaBytes: number }> = {
  writes: false,
  async run({ volume, output }, { path, from, to, checksums }) {
    let deltaBytes = 0;
    const { content } = volume.history.version(path, to);
    await volume.contents.ready(content);
    for (const piece of await retryWhenAvailable(() => volume.history.extract(path, from, to, { checksums }))) {
      deltaBytes += piece.length;
      await output(piece);
      await setImmediate();
      // A slow reader can outlast the time for which a provider keeps fetched bytes.
      await volume.contents.ready(content);
    }
    return { deltaBytes };
  },
};

export const moments: Handler<NoParams, Moments> = {
  writes: false,
  run: ({ volume }) => ({ tags: volume.history.tags(), now: volume.history.moment('now'), time: wallMicros() }),
};

/** The moment that a time names, by the volume's clock. */
export const moment: Handler<{ path: Name; time: TimeSpec }, number> = {
  writes: false,
  run: ({ volume }, { path, time }) => volume.history.moment(time, path),
};

/** Returns the time of the tag, in microseconds since 1970. */
export const tag: Handler<{ name: Name; force: boolean }, number> = {
  writes: true,
  run: async ({ volume }, { name, force }) => volume.historyRecords.clock.timeOf(await volume.history.tag(name, force)),
};

export const untag: Handler<{ name: Name }, true> = {
  writes: true,
  async run({ volume }, { name }) {
    volume.history.untag(name);
    await volume.store.sync();
    return true as const;
  },
};
