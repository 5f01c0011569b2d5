/** Looking at the past, naming moments in it, and going back. Moments are in microseconds since 1970. */
import { setImmediate } from 'node:timers/promises';
import { codeOf, patiently, YoreError } from '../../errors.js';
import type { ChangeInfo } from '../../volume/changes.js';
import type { Name } from '../../volume/file-system.js';
import { isFolder } from '../../volume/modes.js';
import { textOf } from '../../volume/paths.js';
import type { HistoryInfo, RestoreReport, VersionInfo, When } from '../../volume/travel.js';
import type { Volume } from '../../volume/volume.js';
import type { ComparisonPage, ComparisonRequest } from '../comparison.js';
import type { Handler, NoParams } from './handler.js';

export type History =
  | { readonly kind: 'file'; readonly versions: VersionInfo[] }
  | { readonly kind: 'folder'; readonly names: HistoryInfo[]; readonly changes?: ChangeInfo[] };

export interface Moments {
  readonly tags: { name: Name; time: number }[];
  /** No earlier than the latest change, whatever the wall clock says. */
  readonly now: number;
}

export const history: Handler<{ path: Name; since?: number; limit?: number; namesOnly?: boolean }, History> = {
  writes: false,
  async run({ volume }, { path, since = 0, limit = Infinity, namesOnly }) {
    try {
      const versions = volume.history.versions(path).filter(({ time }) => time > since / 1000);
      return { kind: 'file', versions: versions.slice(-limit) };
    } catch (error) {
      if (codeOf(error) !== 'EISDIR') throw error;
    }
    const names = volume.history.histories(path);
    return {
      kind: 'folder',
      names,
      changes: namesOnly ? undefined : await volume.history.changes(path, { since, limit }),
    };
  },
};

export const compare: Handler<ComparisonRequest, ComparisonPage> = {
  writes: false,
  async run({ volume }, request) {
    // Loaded late, as the volume is: a command that only talks to a daemon has no use for it.
    const { comparePage } = await import('../comparison.js');
    return patiently(() => comparePage(volume, request));
  },
};

export const extract: Handler<{ path: Name; from: When; to: When; checksums?: boolean }, { deltaBytes: number }> = {
  writes: false,
  async run({ volume, output }, { path, from, to, checksums }) {
    let deltaBytes = 0;
    await volume.parts.archives.contents.ready(volume.history.version(path, to).content);
    for (const piece of volume.history.extract(path, from, to, { checksums })) {
      deltaBytes += piece.length;
      await output(piece);
      await setImmediate();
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
    volume.history.versions(path);
  } catch (error) {
    if (codeOf(error) === 'EISDIR') throw new YoreError('USAGE', `${textOf(path)} was a folder.\n${advice}`);
    throw new YoreError('ENOENT', `${textOf(path)} has no versions.\n${advice}`, { cause: error });
  }
  return { version: 'latest' };
}

function restoring(dryRun: boolean): Handler<{ path: Name; when?: When }, RestoreReport> {
  return {
    writes: !dryRun,
    meetsTree: !dryRun,
    run: ({ volume }, { path, when }) => volume.history.restore(path, when ?? lastOfDeleted(volume, path), dryRun),
  };
}

export const restore = restoring(false);
export const planRestore = restoring(true);

export const moments: Handler<NoParams, Moments> = {
  writes: false,
  run: ({ volume }) => ({ tags: volume.history.tags(), now: volume.history.moment('now') }),
};

export const tag: Handler<{ name: Name; force: boolean }, number> = {
  writes: true,
  run: ({ volume }, { name, force }) => volume.history.tag(name, force),
};

export const untag: Handler<{ name: Name }, true> = {
  writes: true,
  async run({ volume }, { name }) {
    volume.history.untag(name);
    await volume.parts.store.sync();
    return true as const;
  },
};
