import { constants } from 'node:os';

/** A POSIX error name, such as `ENOENT`. */
export type ErrnoName = keyof typeof constants.errno;

/** Failures that no errno describes. These codes are stable. */
export type FailureCode =
  | 'DAMAGED' // Stored bytes are missing or fail their checksum.
  | 'NOT_LOCAL' // A content is sound, but a `ContentProvider` has its bytes and the store does not.
  | 'NOT_A_STORE' // The path holds something else, or nothing.
  | 'NEWER_FORMAT' // A later release wrote the store.
  | 'STORE_IN_USE' // Another process has the store open.
  | 'BAD_DELTA' // A delta is malformed, or does not fit its source.
  | 'UNREACHABLE' // A remote does not answer, and may later.
  | 'REMOTE_REFUSED' // A remote is not there, or refuses the credentials.
  | 'WRONG_PASSPHRASE'
  | 'REPLAY_FAILED' // A command could not be run again, or made other bytes.
  | 'MOUNT_FAILED'
  | 'DAEMON_FAILED'
  | 'BROKEN_INVARIANT' // A bug in yore. See `invariant`.
  | 'USAGE';

/** The one error that yore throws on purpose. Its message names the cause and, where there is one, the remedy. */
export class YoreError extends Error {
  override readonly name: string = 'YoreError';

  constructor(
    readonly code: ErrnoName | FailureCode,
    message: string = code,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/**
 * A read met a content that its provider must fetch first. A caller that can wait awaits `wait` and reads again, as
 * `retryWhenAvailable` does. A caller that can do without the bytes uses `unlessUnreadable`.
 */
export class NotReady extends YoreError {
  constructor(
    readonly wait: () => Promise<void>,
    message = 'the content has not been fetched yet',
  ) {
    super('NOT_LOCAL', message);
  }
}

/**
 * Asserts what only a bug in yore can make false. Inside a transaction, a failure rolls the transaction back, is written
 * to the store's log, and reaches the caller as EIO with this error as its cause.
 *
 * Never assert what damage, a repair or a store of format 1 can make false: throw DAMAGED for that, or tolerate it. On
 * a hot path, pass a constant message, since a template would be built at every call.
 */
export function invariant(condition: unknown, message: string): asserts condition {
  if (!condition) throw new YoreError('BROKEN_INVARIANT', `an invariant is broken, which is a bug in yore: ${message}`);
}

/** Runs `work`. Each time that it throws `NotReady`, waits for the content to be fetched and runs it again. */
export async function retryWhenAvailable<T>(work: () => T | Promise<T>): Promise<T> {
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof NotReady)) throw error;
      await error.wait();
    }
  }
}

/** The `code` of one of our errors or of one of Node's. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Takes one line for the daemon's log. Never throws. */
export type Log = (line: string) => void;
