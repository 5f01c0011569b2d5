import { spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { YoreError } from '../errors.js';
import { ENGINE_FLAGS } from './engine.js';
import { fromFailure, type Failure } from './protocol.js';
import type { Progress } from '../async/progress.js';
import type { MountSettings } from './settings.js';

/** The volume's calls are synchronous, and each fsync takes a thread of the pool, as do LevelDB and the driver. */
const THREAD_POOL_SIZE = '8';

/**
 * Without these, glibc keeps the memory that a thread has freed for that thread, and stops giving large buffers back.
 */
const ALLOCATOR = { MALLOC_ARENA_MAX: '2', MALLOC_MMAP_THRESHOLD_: `${1 << 20}` };

/** The daemon's one argument, as JSON. */
export interface Launch {
  readonly settings: MountSettings;
  /** The daemon echoes its log to our stderr, gets our signals, and ends if we do. */
  readonly foreground: boolean;
}

/** The daemon's messages to the process that launched it. */
export type Report =
  | { readonly type: 'ready'; readonly notices: string[] }
  | { readonly type: 'notice'; readonly lines: string[] }
  | { readonly type: 'progress'; readonly done: number; readonly total: number }
  | Failure;

export interface Launched {
  readonly pid: number | undefined;
  /** What the user should know, such as what the driver cannot do. */
  readonly notices: string[];
  /** In the foreground, resolves or rejects when the daemon has ended. Otherwise it is resolved already. */
  readonly done: Promise<void>;
}

/**
 * Starts a daemon, and resolves once it has mounted. It is a process of its own in the foreground too, because the
 * size of the thread pool is fixed before any of our code runs.
 */
export async function launch(
  request: Launch,
  { tell, progress }: { tell?: (lines: string[]) => void; progress?: Progress } = {},
): Promise<Launched> {
  const { foreground } = request;
  const child = spawn(
    process.execPath,
    [...ENGINE_FLAGS, fileURLToPath(new URL('main.js', import.meta.url)), JSON.stringify(request)],
    {
      cwd: '/',
      detached: true,
      stdio: ['ignore', 'ignore', foreground ? 'inherit' : 'ignore', 'ipc'],
      // The daemon needs no passphrase: the keys of its remotes are in the store.
      env: { ...process.env, YORE_PASSPHRASE: undefined, ...ALLOCATOR, UV_THREADPOOL_SIZE: THREAD_POOL_SIZE },
    },
  );
  if (foreground) {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal));
  }

  const ended = new Promise<void>((resolve, reject) => {
    let failure: YoreError | undefined;
    child.on('message', (report: Report) => {
      if (report.type === 'failure') failure = fromFailure(report);
      else if (report.type === 'notice') tell?.(report.lines);
      else if (report.type === 'progress') progress?.(report.done, report.total);
    });
    child.on('error', reject);
    child.on('close', (code, signal) => {
      if (code === 0) return resolve();
      const advice = foreground ? 'Mount again to recover.' : 'Add --foreground to see what it prints.';
      reject(
        failure ?? new YoreError('DAEMON_FAILED', `The daemon died (${signal ?? `exit code ${code}`}). ${advice}`),
      );
    });
  });
  const notices = await new Promise<string[]>((resolve, reject) => {
    child.on('message', (report: Report) => report.type === 'ready' && resolve(report.notices));
    ended.then(() => reject(new YoreError('DAEMON_FAILED', 'The daemon was stopped before it had mounted.')), reject);
  });

  if (foreground) return { pid: child.pid, notices, done: ended };
  if (child.connected) child.disconnect();
  child.unref();
  return { pid: child.pid, notices, done: Promise.resolve() };
}
