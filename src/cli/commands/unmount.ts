import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { callDaemon } from '../../daemon/client.js';
import { codeOf, YoreError } from '../../errors.js';
import type { WriteBackReport } from '../../plain/plain-copy.js';
import { withoutCheckAdvice } from '../../plain/report.js';
import { EXIT } from '../output/failure.js';
import { defaultStore } from '../arguments/locate.js';
import { clearStaleMount } from '../mounts/mount-checks.js';
import { isStale, yoreMountHolding } from '../mounts/yore-mounts.js';
import type { MountEntry } from '../../os/mount-table.js';
import { mountUsers } from '../mounts/mount-users.js';
import { counted, print, shellWord } from '../output/output.js';
import { realFolder } from '../arguments/paths.js';
import { withProgress } from '../output/progress.js';

const MAX_USERS_NAMED = 8;

export function addUnmount(program: Command): void {
  program
    .command('unmount')
    .alias('umount')
    .description('write everything to disk, unmount, and free the store')
    .argument('<dir>', 'the mounted folder')
    .action(run);
}

async function run(dir: string): Promise<void> {
  const mount = mountAt(realFolder(dir));
  // Our own working directory must not be what keeps the mount busy.
  process.chdir('/');
  if (await isStale(mount.mountPoint)) {
    await clearStaleMount(mount);
    print([`Cleared ${mount.mountPoint}, whose daemon had died. The next mount recovers its store.`]);
  } else {
    const report = await unmount(mount);
    print([`Unmounted ${mount.mountPoint}`]);
    if (report?.isComplete) print([`The plain folder is up to date (${counted(report.changes, 'change')} written).`]);
    else if (report) process.exitCode = EXIT.failed;
    else print([`Its files stay in the store. To see them again, run: ${mountCommand(mount)}`]);
  }
}

function mountCommand({ mountPoint, source: store }: MountEntry): string {
  return `yore mount ${shellWord(mountPoint)}${store === defaultStore(mountPoint) ? '' : ` --store ${shellWord(store)}`}`;
}

function mountAt(path: string): MountEntry {
  const mount = yoreMountHolding(path);
  if (mount?.mountPoint === path) return mount;
  if (!mount) throw new YoreError('EINVAL', `${path} is not mounted by yore, so there is nothing to unmount.`);
  const advice = `To unmount all of that, run: yore unmount ${shellWord(mount.mountPoint)}`;
  throw new YoreError('EINVAL', `${path} is inside the mount at ${mount.mountPoint}.\n${advice}`);
}

export async function unmount(
  { mountPoint, source: store }: Pick<MountEntry, 'mountPoint' | 'source'>,
  { isForRepair = false } = {},
): Promise<WriteBackReport | undefined> {
  try {
    const done = await withProgress('Unmounting', (progress) => callDaemon(store, 'unmount', { mountPoint }, progress));
    const notices = done?.writeBack?.notices ?? [];
    if (notices.length > 0) print(isForRepair ? withoutCheckAdvice(notices) : notices, process.stderr);
    if (done?.unsent?.length)
      print(
        [...done.unsent, `They are safe in the store. To send them, run: yore push --store ${shellWord(store)}`],
        process.stderr,
      );
    if (done) return done.writeBack;
  } catch (error) {
    throw codeOf(error) === 'EBUSY' ? await busy(mountPoint, store) : error;
  }
  const reason = existsSync(store) ? 'is stopping, or has lost its socket' : `has lost its store, ${store}`;
  const advice = `If the mount stays, run: fusermount3 -u ${shellWord(mountPoint)}`;
  throw new YoreError('DAEMON_FAILED', `The daemon of ${mountPoint} ${reason}.\n${advice}`);
}

async function busy(mountPoint: string, store: string): Promise<YoreError> {
  const status = await callDaemon(store, 'status', {}).catch(() => undefined);
  const users = mountUsers(mountPoint, status?.daemon?.pid);
  const more = users.length > MAX_USERS_NAMED ? ` and ${users.length - MAX_USERS_NAMED} more` : '';
  const who = users.slice(0, MAX_USERS_NAMED).join(', ') || 'a process that you cannot see, or that has just ended';
  const advice = 'Close the files there and leave the folder, then unmount again.';
  return new YoreError('EBUSY', `${mountPoint} is in use by ${who}${more}.\n${advice}`);
}
