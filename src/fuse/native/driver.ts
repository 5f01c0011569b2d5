/** The `fuse-native` driver: libfuse 2's calls by path, turned into the volume's calls by inode. */
import { messageOf, YoreError } from '../../errors.js';
import type { FileSystem } from '../../volume/file-system.js';
import { HOW_TO_INSTALL, isRoot, optionList } from '../fusermount.js';
import { detach, abortMount } from '../mount-point.js';
import { deviceAt } from '../../os/mount-table.js';
import type { Mount, MountOptions } from '../driver.js';
import { checkPrerequisites } from '../prerequisites.js';
import { Adapter } from './adapter.js';
import { startLoop } from './binding.js';

const LIBFUSE_OPTIONS = [
  'big_writes',
  'use_ino',
  // An imported folder keeps its files beneath the mount.
  'nonempty',
  // Otherwise the truncation comes as a call of its own, and is a save of an empty file.
  'atomic_o_trunc',
  // libfuse has one timeout for every name and cannot invalidate, so nothing is cached, or .versions would go stale.
  'entry_timeout=0',
  'attr_timeout=0',
  'negative_timeout=0',
];

/** The binding does not say when its loop ends, so `hasEnded` is polled at this interval. */
const WATCH_MS = 100;

function explain(mountPoint: string, cause: unknown): YoreError {
  if (cause instanceof YoreError) return cause;
  // libfuse's reason goes to stderr, and does not reach us.
  const needs = isRoot() ? 'A container needs `--cap-add SYS_ADMIN`.' : `It needs \`fusermount\`. ${HOW_TO_INSTALL}`;
  const message = `fuse-native cannot mount on ${mountPoint} (${messageOf(cause)}). ${needs} Or use \`--driver kernel\`.`;
  return new YoreError('MOUNT_FAILED', message, { cause });
}

export async function mount(fs: FileSystem, options: MountOptions): Promise<Mount> {
  const mountPoint = await checkPrerequisites(options);
  const adapter = new Adapter(fs, options);
  const loop = await startLoop(mountPoint, [...LIBFUSE_OPTIONS, ...optionList(options)], adapter.handlers).catch(
    (error: unknown) => Promise.reject(explain(mountPoint, error)),
  );
  const device = await deviceAt(mountPoint);

  let end = (): void => undefined;
  let serving = true;
  let cutOff = false;
  const watch = setInterval(() => loop.hasEnded() && end(), WATCH_MS);
  const ended = new Promise<void>((resolve) => (end = resolve)).then(async () => {
    serving = false;
    clearInterval(watch);
    await adapter.stop({ cutOff });
    loop.unref();
  });

  return {
    ended,
    async unmount({ lazy = false } = {}) {
      try {
        // After an outside umount, any mount at that path is somebody else's.
        if (serving && device !== undefined && (await deviceAt(mountPoint)) === device) {
          cutOff = lazy;
          await (lazy ? abortMount(mountPoint, device) : detach(mountPoint, false));
        } else {
          // A mount that was detached lazily from outside lives on for as long as it has users.
          cutOff ||= !loop.hasEnded();
        }
      } catch (error) {
        if (lazy) end();
        throw error;
      }
      end();
      await ended;
    },
  };
}
