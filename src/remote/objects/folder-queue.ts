/**
 * A call into a dead network mount cannot be taken back: it holds one of libuv's four threads until the mount answers,
 * and the store needs those threads for local saves. So calls are queued: one runs for each folder, and two in all.
 * The queue is global to the process, because a hung call outlives the remote that made it.
 */
import { YoreError } from '../../errors.js';
import { canceled } from './names.js';

const MAX_RUNNING = 2;
/** A sync shows no progress while it sends a whole object, so it is given time at this rate. */
const SLOWEST_BYTES_PER_MS = 64;

/** Reports that the work has advanced, which restarts its timeout. Throws if the caller has stopped waiting. */
export type Heartbeat = (bytesToSync?: number) => void;

interface Call {
  readonly folder: string;
  hung: boolean;
  start(): void;
  fail(error: Error): void;
}

const running = new Map<string, Call>();
const waiting = new Set<Call>();

function silent(folder: string): YoreError {
  return new YoreError('UNREACHABLE', `${folder} does not answer. If it is on a network mount, check that mount.`);
}

/** Starts the waiting calls that can run, and fails those that are stuck behind a hung call. */
function advance(): void {
  const hung = [...running.values()].filter((call) => call.hung).map((call) => call.folder);
  for (const call of waiting) {
    if (hung.includes(call.folder)) {
      call.fail(silent(call.folder));
    } else if (hung.length >= MAX_RUNNING) {
      call.fail(new YoreError('UNREACHABLE', `${call.folder} must wait until ${hung.join(' or ')} answers.`));
    } else if (running.size < MAX_RUNNING && !running.has(call.folder)) {
      call.start();
    }
  }
}

/** Runs `work`, which must make one file call at a time, and gives up on it after `timeoutMs` with no progress. */
export function enqueue<T>(
  folder: string,
  timeoutMs: number,
  signal: AbortSignal,
  work: (heartbeat: Heartbeat) => Promise<T>,
): Promise<T> {
  if (signal.aborted) return Promise.reject(canceled());
  return new Promise<T>((resolve, reject) => {
    let failure: Error | undefined;
    const cancel = (): void => call.fail(canceled());
    const call: Call = {
      folder,
      hung: false,
      fail(error) {
        failure ??= error;
        waiting.delete(call);
        signal.removeEventListener('abort', cancel);
        reject(error);
      },
      start() {
        waiting.delete(call);
        running.set(folder, call);
        const giveUp = (): void => {
          call.hung = true;
          call.fail(silent(folder));
          advance();
        };
        let timer = setTimeout(giveUp, timeoutMs);
        const heartbeat: Heartbeat = (bytesToSync = 0) => {
          if (failure) throw failure;
          clearTimeout(timer);
          timer = setTimeout(giveUp, timeoutMs + bytesToSync / SLOWEST_BYTES_PER_MS);
        };
        work(heartbeat)
          .finally(() => {
            clearTimeout(timer);
            signal.removeEventListener('abort', cancel);
            running.delete(folder);
            advance();
          })
          .then(resolve, reject);
      },
    };
    signal.addEventListener('abort', cancel);
    waiting.add(call);
    advance();
  });
}
