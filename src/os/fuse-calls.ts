/** The system calls that Node lacks. Each returns -1 on failure, and `errno` then tells why. */
import koffi, { type KoffiFunc } from 'koffi';

// The process's own symbols, so that the C library's file name does not matter.
const library = koffi.load(null);

function declare<Call extends (...args: never[]) => number>(prototype: string): KoffiFunc<Call> {
  return library.func(prototype) as unknown as KoffiFunc<Call>;
}

type Transfer = (fd: number, buffer: Uint8Array, count: number) => number;

export const read = declare<Transfer>('long read(int fd, void *buffer, size_t count)');
export const write = declare<Transfer>('long write(int fd, const void *buffer, size_t count)');
export const close = declare<(fd: number) => number>('int close(int fd)');
export const eventfd = declare<(count: number, flags: number) => number>('int eventfd(unsigned int count, int flags)');

export const poll = declare<(fds: Int32Array, count: number, timeoutMs: number) => number>(
  'int poll(void *fds, unsigned long count, int timeout)',
);
export const fcntl = declare<(fd: number, command: number, type: 'int', argument: number) => number>(
  'int fcntl(int fd, int command, ...)',
);
export const mount = declare<(source: string, target: string, type: string, flags: number, data: string) => number>(
  'int mount(const char *source, const char *target, const char *type, unsigned long flags, const char *data)',
);
export const umount2 = declare<(target: string, flags: number) => number>('int umount2(const char *target, int flags)');
export const socketpair = declare<(domain: number, type: number, protocol: number, fds: Int32Array) => number>(
  'int socketpair(int domain, int type, int protocol, void *fds)',
);
export const recvmsg = declare<(fd: number, message: BigUint64Array, flags: number) => number>(
  'long recvmsg(int fd, void *message, int flags)',
);

/** Returns 0 if the thread has ended, and an errno otherwise. */
export const tryJoinThread = declare<(thread: bigint, result: null) => number>(
  'int pthread_tryjoin_np(uint64_t thread, void *result)',
);

export const O_CLOEXEC = 0o2000000;

/** Of the last call here; in the callback of an `async` call, of that call. */
export function errno(): number {
  return koffi.errno();
}

export function addressOf(memory: ArrayBufferView): bigint {
  return koffi.address(memory);
}
