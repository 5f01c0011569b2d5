/**
 * The one way to call the C library, and the only file that imports koffi. Loading koffi takes time, so code that runs
 * at start-up and may never need a call reaches this file through `import()`.
 *
 * `declare` and `declareAsync` make functions that throw. `declareRaw` is for calls that fail too often to pay for an
 * exception, such as a read of /dev/fuse.
 */
import koffi, { type KoffiFunc } from 'koffi';
import { YoreError } from '../errors.js';
import { errnoError } from './errno.js';

// The process's own symbols, so that the C library's file name does not matter.
const library = koffi.load(null);

/**
 * Binds a C prototype at once, or throws ENOSYS if the C library lacks the function. The result behaves as in C: it
 * usually returns -1 on failure, and `errno` then tells why.
 */
export function declareRaw<Call extends (...args: never[]) => number>(prototype: string): KoffiFunc<Call> {
  try {
    return library.func(prototype) as unknown as KoffiFunc<Call>;
  } catch (cause) {
    throw new YoreError('ENOSYS', undefined, { cause });
  }
}

/** The errno of the last raw call. In the callback of an `async` call, the errno of that call. */
export function errno(): number {
  return koffi.errno();
}

type AnyCall = (...args: unknown[]) => number;

/**
 * A function that throws its errno as a `YoreError` when the C result is negative. It is bound at its first use, so a C
 * library that lacks one function gives ENOSYS for that one and can still run the others.
 */
export function declare(prototype: string): AnyCall {
  let call: AnyCall | undefined;
  return (...args) => {
    const result = Number((call ??= declareRaw<AnyCall>(prototype))(...args));
    if (result < 0) throw errnoError(errno());
    return result;
  };
}

/** Like `declare`, but the call runs on the thread pool. */
export function declareAsync(prototype: string): (...args: unknown[]) => Promise<number> {
  let call: KoffiFunc<AnyCall> | undefined;
  return (...args) =>
    new Promise((resolve, reject) => {
      (call ??= declareRaw<AnyCall>(prototype)).async(...args, (cause: unknown, result: number) => {
        if (cause) reject(new YoreError('ENOSYS', undefined, { cause }));
        else if (result < 0) reject(errnoError(errno()));
        else resolve(Number(result));
      });
    });
}

/** The address of an array's first byte, to put in a C struct. */
export function addressOf(memory: ArrayBufferView): bigint {
  return koffi.address(memory);
}

/** Loads a shared library into the process. It stays loaded for as long as the caller keeps the result. */
export function loadSharedLibrary(path: string): unknown {
  return koffi.load(path);
}
