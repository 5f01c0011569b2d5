/**
 * A call into a dead network mount cannot be taken back: it holds one of libuv's four threads until the mount answers,
 * and the store needs those threads for local saves. So calls take turns, one for each folder and two in all. The
 * state is the process's, because a hung call outlives the remote that made it.
 */
import { YoreError } from '../../errors.js';
import { canceled } from './names.js';

const MAX_RUNNING = 2;
/** A sync shows no progress while it sends a whole object, so it is given time at this rate. */
const SLOWEST_BYTES_PER_MS = 64;

/** Tells that the work has moved on, which restarts its clock. Throws if its caller has stopped waiting. */
export type Progress = (bytesToSync?: number) => void;

interface Turn {
  readonly folder: string;
  hung: boolean;
  start(): void;
  fail(error: Error): void;
}

const running = new Map<string, Turn>();
const waiting = new Set<Turn>();

function silent(folder: string): YoreError {
  return new YoreError('UNREACHABLE', `${folder} does not answer. If it is on a network mount, check that mount.`);
}

/** Starts the turns that can start, and fails those that could only wait for a hung one. */
function advance(): void {
  const hung = [...running.values()].filter((turn) => turn.hung).map((turn) => turn.folder);
  for (const turn of waiting) {
    if (hung.includes(turn.folder)) {
      turn.fail(silent(turn.folder));
    } else if (hung.length >= MAX_RUNNING) {
      turn.fail(new YoreError('UNREACHABLE', `${turn.folder} must wait until ${hung.join(' or ')} answers.`));
    } else if (running.size < MAX_RUNNING && !running.has(turn.folder)) {
      turn.start();
    }
  }
}

/** Runs `work`, which must make one file call at a time, and gives up on it after `timeoutMs` with no progress. */
export function inOrder<T>(
  folder: string,
  timeoutMs: number,
  signal: AbortSignal,
  work: (progress: Progress) => Promise<T>,
): Promise<T> {
  if (signal.aborted) return Promise.reject(canceled());
  return new Promise<T>((resolve, reject) => {
    let failure: Error | undefined;
    const cancel = (): void => turn.fail(canceled());
    const turn: Turn = {
      folder,
      hung: false,
      fail(error) {
        failure ??= error;
        waiting.delete(turn);
        signal.removeEventListener('abort', cancel);
        reject(error);
      },
      start() {
        waiting.delete(turn);
        running.set(folder, turn);
        const giveUp = (): void => {
          turn.hung = true;
          turn.fail(silent(folder));
          advance();
        };
        let timer = setTimeout(giveUp, timeoutMs);
        const progress: Progress = (bytesToSync = 0) => {
          if (failure) throw failure;
          clearTimeout(timer);
          timer = setTimeout(giveUp, timeoutMs + bytesToSync / SLOWEST_BYTES_PER_MS);
        };
        work(progress)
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
    waiting.add(turn);
    advance();
  });
}
