/** Runs the tracer in bubblewrap, and turns its exit code into an error. */
import { spawn } from 'node:child_process';
import { codeOf, messageOf, YoreError } from '../../errors.js';
import { JOB_FOLDER, SHARED_MEMORY } from './root.js';
import { ISOLATION, NO_BUBBLEWRAP } from './tools.js';

export const MAX_FILE_BYTES = 16 * 2 ** 30;
/** Processes and threads together. */
export const MAX_TASKS = 1024;
const MAX_COMPLAINT_LENGTH = 1000;
const MAX_TIMER_MS = 2 ** 31 - 1;

/** The tracer's exit codes, as in tracer/base.h. */
const EXIT = { ended: 0, stopped: 71, badLog: 72, tooManyTasks: 73, notStarted: 74 };

export interface Limits {
  timeoutMs: number;
  /** For each process. */
  memoryBytes: number;
  /** Ends the replay as the call with this number returns. */
  stopAt?: number;
  oneCore?: boolean;
  signal?: AbortSignal;
}

export interface Layout {
  tracer: string;
  root: string;
  job: string;
}

/** Stores keep copies of the tracer, so its arguments, its job's files and its exit codes are fixed for good. */
function bubblewrapArguments({ tracer, root, job }: Layout, { memoryBytes, stopAt, oneCore }: Limits): string[] {
  const numbers = [Math.floor(memoryBytes), MAX_FILE_BYTES, MAX_TASKS, stopAt ?? 0, oneCore ? 1 : 0];
  return [
    ...ISOLATION,
    ...['--bind', root, '/', '--proc', '/proc'],
    // What is written to bubblewrap's own /dev would be memory that no limit counts.
    ...['--dev', '/dev', '--bind', root + SHARED_MEMORY, SHARED_MEMORY, '--remount-ro', '/dev'],
    ...['--bind', job, JOB_FOLDER, '--ro-bind', tracer, `${JOB_FOLDER}/tracer`],
    ...['--chdir', '/', `${JOB_FOLDER}/tracer`, 'replay', ...numbers.map(String)],
  ];
}

function failureOf(code: number | null, complaint: string, stopAt: number | undefined): YoreError | undefined {
  switch (code) {
    case EXIT.stopped:
      return undefined;
    case EXIT.ended:
      return stopAt === undefined ? undefined : new YoreError('ERANGE', `The replay never reached call ${stopAt}.`);
    case EXIT.badLog:
      return new YoreError('DAMAGED', 'The log of this recording is malformed, or a later release wrote it.');
    case EXIT.tooManyTasks:
      return new YoreError('EAGAIN', `The replay had more than ${MAX_TASKS} processes and threads at once.`);
    case EXIT.notStarted:
      return new YoreError('ENOEXEC', 'The recorded command could not be started in the sandbox.');
    default:
      return new YoreError('ENOTSUP', `The sandbox failed: ${complaint.trim() || `exit code ${code}`}.`);
  }
}

/** Once this has resolved, no process of the sandbox is left. */
export async function runSandbox(layout: Layout, limits: Limits): Promise<void> {
  const { timeoutMs, stopAt, signal } = limits;
  signal?.throwIfAborted();
  const child = spawn('bwrap', bubblewrapArguments(layout, limits), {
    cwd: '/',
    env: { PATH: process.env.PATH },
    // The tracer ends when its standard input does.
    stdio: ['pipe', 'ignore', 'pipe'],
    detached: true,
  });
  let complaint = '';
  let timedOut = false;
  const kill = (): void => {
    child.stdin.destroy();
    // Kill the whole group: during start-up, bubblewrap's second process would wait for the first for ever.
    if (child.pid !== undefined && child.exitCode === null && child.signalCode === null)
      process.kill(-child.pid, 'SIGKILL');
  };
  const giveUp = (): void => {
    timedOut = true;
    kill();
  };
  const timer = setTimeout(giveUp, Math.min(timeoutMs, MAX_TIMER_MS));
  signal?.addEventListener('abort', kill);
  try {
    const code = await new Promise<number | null>((resolve, reject) => {
      child.on('close', resolve).on('error', (error) => {
        const why = codeOf(error) === 'ENOENT' ? NO_BUBBLEWRAP : messageOf(error);
        reject(new YoreError('ENOTSUP', `Cannot replay: ${why}.`, { cause: error }));
      });
      child.stderr.on('data', (bytes: Buffer) => {
        complaint = (complaint + bytes.toString()).slice(0, MAX_COMPLAINT_LENGTH);
      });
    });
    signal?.throwIfAborted();
    if (timedOut) throw new YoreError('ETIMEDOUT', `The replay did not end within ${timeoutMs / 1000} s.`);
    const failure = failureOf(code, complaint, stopAt);
    if (failure) throw failure;
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', kill);
  }
}
