/** Everything that depends on the insides of fuse-native 2.2.6, which package.json pins for that reason. */
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { messageOf, YoreError } from '../../errors.js';
import { tryJoinThread } from '../../os/fuse-calls.js';
import { loadSharedLibrary } from '../../os/libc.js';

/**
 * Answers a call, and must be called exactly once, since one of libfuse's threads waits for it. `result` is a negative
 * errno, a count, or 0.
 */
export type Signal = (result: number, ...values: unknown[]) => void;

/** Takes a call's arguments as the C code delivers them, before the package's own wrappers lose some. */
export type Handler = (signal: Signal, ...args: unknown[]) => void;

type Callback = (error: Error | null) => void;
type LowLevelHandler = (call: Buffer, ...args: unknown[]) => void;

interface Fuse {
  [handler: `_op_${string}`]: Handler;
  _fuseOptions: () => string;
  _handlers: LowLevelHandler[];
  /** The C code's `fuse_thread_t`. */
  _thread: Buffer;
  mount(done: Callback): void;
  unmount(done: Callback): void;
}

interface FuseClass {
  new (mountPoint: string, implemented: object, options: { timeout: false }): Fuse;
  unmount: (mountPoint: string, done: Callback) => void;
}

const OP_UTIMENS = 12;
/** Offsets on x64: in `fuse_thread_locals_t`, of two times in milliseconds; in `fuse_thread_t`, of the `pthread_t`. */
const ATIME_AT = 104;
const MTIME_AT = 112;
const THREAD_AT = 8;
/** The C code silently cuts the mount point and the options to this. */
const MAX_ARGUMENT_BYTES = 1023;

let loaded: { Fuse: FuseClass; libfuse: unknown } | undefined;

function load(): FuseClass {
  if (loaded) return loaded.Fuse;
  const require = createRequire(import.meta.url);
  try {
    if (process.arch !== 'x64') throw new Error(`it is not built for ${process.arch}`);
    // The addon needs libfuse.so.2 and ships one, but does not look there. It finds one that is loaded already.
    const libfuse = loadSharedLibrary(join(dirname(require.resolve('fuse-native')), 'prebuilds/linux-x64/libfuse.so'));
    loaded = { Fuse: require('fuse-native') as FuseClass, libfuse };
  } catch (cause) {
    const [reason] = messageOf(cause).split('\n');
    throw new YoreError(
      'MOUNT_FAILED',
      `The optional fuse-native package cannot be loaded (${reason}). Use \`--driver kernel\`, or install it with ` +
        '`npm install --include=optional`.',
      { cause },
    );
  }
  // The original passes the path through a shell. We unmount by ourselves, before we get here.
  loaded.Fuse.unmount = (_, done) => done(null);
  return loaded.Fuse;
}

/** utimens delivers atime twice, but the call's struct has both times. Gives NaN if the layout is not as we think. */
function withTrueTimes(deliver: LowLevelHandler): LowLevelHandler {
  return (call, op, path, atimeLow, atimeHigh) => {
    const fits =
      call.length >= MTIME_AT + 8 &&
      call.readUInt32LE(ATIME_AT) === atimeLow &&
      call.readUInt32LE(ATIME_AT + 4) === atimeHigh;
    const timeAt = (offset: number): number => (fits ? Number(call.readBigInt64LE(offset)) : NaN);
    deliver(call, op, path, timeAt(ATIME_AT), timeAt(MTIME_AT));
  };
}

export interface Loop {
  /** Whether libfuse has stopped, which is the only sign of an outside umount. */
  hasEnded(): boolean;
  /** Lets the process exit. Calls that still come are delivered. */
  unref(): void;
}

/** Mounts and starts libfuse's threads. Resolves when the kernel has greeted them. */
export async function startLoop(mountPoint: string, options: string[], handlers: Map<string, Handler>): Promise<Loop> {
  const optionText = `-o${options.join(',')}`;
  if ([mountPoint, optionText].some((text) => Buffer.byteLength(text) > MAX_ARGUMENT_BYTES)) {
    throw new YoreError('MOUNT_FAILED', 'These paths are too long for fuse-native. Use `--driver kernel`.');
  }
  // Its timeout would answer for a call that is still running, and free the buffer under it.
  const fuse = new (load())(mountPoint, Object.fromEntries(handlers), { timeout: false });
  fuse._fuseOptions = () => optionText;
  for (const [name, handler] of handlers) fuse[`_op_${name}`] = handler;
  fuse._handlers = fuse._handlers.map((handler, op) => (op === OP_UTIMENS ? withTrueTimes(handler) : handler));
  await new Promise<void>((resolve, reject) => fuse.mount((error) => (error ? reject(error) : resolve())));

  let joined = false;
  return {
    hasEnded: () => (joined ||= tryJoinThread(fuse._thread.readBigUInt64LE(THREAD_AT), null) === 0),
    unref: () => fuse.unmount(() => undefined),
  };
}
