import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import type { DaemonInfo } from '../../daemon/handlers/store.js';
import { logPath } from '../../daemon/log-file.js';
import { describeClockJump, jsonClockJump } from '../output/clock-jump.js';
import { describeConflicts } from '../output/conflicts.js';
import { describeFaults, jsonFaults, NO_FAULTS } from '../output/faults.js';
import { describeIgnoreWarning, jsonIgnoreWarning } from '../output/ignore-warnings.js';
import { locate } from '../arguments/locate.js';
import { yoreMounts } from '../mounts/yore-mounts.js';
import { aboutVolume, type ReportOptions } from '../arguments/options.js';
import { formatBytes, formatTable, jsonPath, print, printJson } from '../output/output.js';
import { describeRemote, jsonRemote } from '../remotes/access.js';

/** Space is low when less than this share of the disk is free, and also less than this many bytes. */
const LOW_SHARE = 0.1;
const LOW_BYTES = 2 * 1024 ** 3;

export function addStatus(program: Command): void {
  aboutVolume(program.command('status'))
    .description('show the daemon, the store, the space saved, the work pending and each remote')
    .action(run);
}

async function run(dir: string, options: ReportOptions): Promise<void> {
  const { store } = locate(dir, options.store);
  const {
    daemon,
    stats,
    damaged,
    clockJump,
    ignoreWarnings = [],
    faults = NO_FAULTS,
    conflicts = [],
  } = await call(store, 'status', {});
  const remotes = await call(store, 'remoteStatus', {});
  const mountPoint = daemon?.mountPoint ?? yoreMounts().find(({ source }) => source === store)?.mountPoint;
  const log = existsSync(logPath(store)) ? logPath(store) : undefined;
  const lowSpace = stats.freeBytes < Math.min(stats.diskBytes * LOW_SHARE, LOW_BYTES);

  if (options.json) {
    return printJson({
      state: daemon ? 'mounted' : mountPoint ? 'stale' : 'unmounted',
      mountPoint: mountPoint ?? null,
      pid: daemon?.pid ?? null,
      driver: daemon?.driver ?? null,
      readOnly: daemon?.readOnly ?? null,
      store,
      damaged,
      faults: jsonFaults(faults),
      lowSpace,
      clockJump: jsonClockJump(clockJump),
      ignoreWarnings: ignoreWarnings.map(jsonIgnoreWarning),
      log: log ?? null,
      ...stats,
      remotes: remotes.map(jsonRemote),
      conflicts: conflicts.map(jsonPath),
    });
  }
  const { logicalBytes, storedBytes, evictedBytes = 0 } = stats;
  const saved =
    storedBytes < logicalBytes && evictedBytes === 0
      ? ` (${Math.floor(100 - (100 * storedBytes) / logicalBytes)}% saved)`
      : '';
  print(
    formatTable([
      ['Folder', mountPoint ?? 'not mounted'],
      ['Daemon', describeDaemon(daemon, mountPoint)],
      ['Store', damaged ? `${store} (damaged, and read-only until: yore check --repair)` : store],
      ['Files', `${stats.files}`],
      ['Versions', `${stats.versions}, ${formatBytes(logicalBytes)} in all`],
      ['Stored', formatBytes(storedBytes) + saved],
      ...(evictedBytes > 0 ? [['Evicted', `${formatBytes(evictedBytes)}, only on a remote`]] : []),
      ['Free', formatBytes(stats.freeBytes)],
      ['Pending', stats.pendingWork === 0 ? 'nothing' : `${stats.pendingWork} to pack`],
      ...remotes.flatMap(describeRemote),
      ...(log ? [['Log', log]] : []),
    ]),
  );
  print([...describeFaults(faults), ...describeClockJump(clockJump), ...ignoreWarnings.map(describeIgnoreWarning)]);
  print(describeConflicts(conflicts));
  if (evictedBytes > 0 && remotes.length === 0)
    print([
      'Warning: this volume has no remote, so what is evicted cannot be read.',
      "Add the remote that has it again, with 'yore remote add'. 'yore check' lists what is missing.",
    ]);
  if (lowSpace)
    print([
      "Warning: the store's disk is nearly full, and saves will fail when it is.",
      "Free some space there, or see what history costs with 'yore du' and limit it with 'yore config max-size'.",
    ]);
}

function describeDaemon(daemon: DaemonInfo | undefined, mountPoint: string | undefined): string {
  if (daemon) return `pid ${daemon.pid}, ${daemon.driver} driver${daemon.readOnly ? ', read-only' : ''}`;
  return mountPoint ? 'dead; mount the folder again to recover' : 'none';
}
