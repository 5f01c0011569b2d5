/** Requests that read history, manage tags and restore: those of `yore log`, `diff`, `extract`, `tag` and `restore`. */
import { setImmediate } from 'node:timers/promises';
import { codeOf, retryWhenAvailable, YoreError } from '../../errors.js';
import { wallMicros } from '../../os/clock.js';
import type { ChangeInfo } from '../../volume/api/types.js';
import { ambiguityTest } from '../../volume/clock-jumps.js';
import type { Name } from '../../volume/file-system.js';
import { isFolder } from '../../volume/modes.js';
import { textOf } from '../../volume/paths.js';
import type { TimeSpec } from '../../volume/times.js';
import type { HistoryInfo, RestoreReport, TagInfo, VersionInfo, When } from '../../volume/api/history-queries.js';
import type { Volume } from '../../volume/volume.js';
import type { ComparisonPage, ComparisonRequest } from '../comparison.js';
import type { Handler, NoParams } from './handler.js';

/** A path that has been both a file and a folder has `versions` as well as `names`. `kind` is its latest kind. */
export interface PathHistory {
  readonly kind: 'file' | 'folder';
  readonly versions?: VersionInfo[];
  readonly names?: HistoryInfo[];
  readonly changes?: ChangeInfo[];
  /**
   * The moments in `versions` and `changes` whose time is ambiguous: the clock was set back, and showed that second
   * twice.
   */
  readonly repeated?: number[];
}

export interface Moments {
  readonly tags: TagInfo[];
  readonly now: number;
  /** What the clock shows, in microseconds since 1970. Absent if the daemon is of the first release. */
  readonly time?: number;
}

/** `since` is a moment. */
export const history: Handler<{ path: Name; since?: number; limit?: number; namesOnly?: boolean }, PathHistory> = {
  writes: false,
  async run({ volume }, { path, since = 0, limit = Infinity, namesOnly }) {
    const kinds = volume.history.kinds(path);
    const [wasFile, wasFolder] = [kinds.includes('file'), kinds.includes('folder')];
    const all = wasFile && !(namesOnly && wasFolder) ? volume.history.versions(path) : undefined;
    const versions = all?.filter(({ moment }) => moment > since).slice(-limit);
    const names = wasFolder ? volume.history.histories(path) : undefined;
    const changes = wasFolder && !namesOnly ? await volume.history.changes(path, { since, limit }) : undefined;
    const shown = [...(versions ?? []), ...(changes ?? [])].map(({ moment }) => moment);
    const repeated = shown.filter(ambiguityTest(volume.historyRecords.clock.state()));
    return { kind: versions ? kinds[0]! : 'folder', versions, names, changes, repeated };
  },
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

/** What to restore when the user has not said: only a deleted file has an obvious answer. */
function lastOfDeleted(volume: Volume, path: Name): When {
  const live = volume.history.find(path);
  const advice = "Say which moment with --at TIME or --at TAG; 'yore log' shows when things changed.";
  if (live) {
    const versions = isFolder(live) ? advice : 'Say what to go back to: --version previous, --version N or --at TIME.';
    throw new YoreError('USAGE', `${textOf(path) || 'The folder'} has not been deleted.\n${versions}`);
  }
  try {
    if (volume.history.kinds(path)[0] === 'file') return { version: 'latest' };
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
    throw new YoreError('ENOENT', `${textOf(path)} has no versions.\n${advice}`, { cause: error });
  }
  throw new YoreError('USAGE', `${textOf(path)} was a folder.\n${advice}`);
}

function restoring(dryRun: boolean): Handler<{ path: Name; when?: When }, RestoreReport> {
  return {
    writes: !dryRun,
    usesLiveTree: !dryRun,
    run: ({ volume }, { path, when }) => volume.history.restore(path, when ?? lastOfDeleted(volume, path), dryRun),
  };
}

export const restore = restoring(false);
export const planRestore = restoring(true);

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
