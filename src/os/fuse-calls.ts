/** The calls into libc that the FUSE drivers need. Each returns -1 on failure, and `errno` then tells why. */
import { declareRaw } from './libc.js';

export { addressOf, errno } from './libc.js';

type Transfer = (fd: number, buffer: Uint8Array, count: number) => number;

export const read = declareRaw<Transfer>('long read(int fd, void *buffer, size_t count)');
export const write = declareRaw<Transfer>('long write(int fd, const void *buffer, size_t count)');
export const close = declareRaw<(fd: number) => number>('int close(int fd)');
export const eventfd = declareRaw<(count: number, flags: number) => number>(
  'int eventfd(unsigned int count, int flags)',
);

export const poll = declareRaw<(fds: Int32Array, count: number, timeoutMs: number) => number>(
  'int poll(void *fds, unsigned long count, int timeout)',
);
export const fcntl = declareRaw<(fd: number, command: number, type: 'int', argument: number) => number>(
  'int fcntl(int fd, int command, ...)',
);
export const mount = declareRaw<(source: string, target: string, type: string, flags: number, data: string) => number>(
  'int mount(const char *source, const char *target, const char *type, unsigned long flags, const char *data)',
);
export const umount2 = declareRaw<(target: string, flags: number) => number>(
  'int umount2(const char *target, int flags)',
);
export const socketpair = declareRaw<(domain: number, type: number, protocol: number, fds: Int32Array) => number>(
  'int socketpair(int domain, int type, int protocol, void *fds)',
);
export const recvmsg = declareRaw<(fd: number, message: BigUint64Array, flags: number) => number>(
  'long recvmsg(int fd, void *message, int flags)',
);

/** Returns 0 if the thread has ended, and an errno otherwise. */
export const tryJoinThread = declareRaw<(thread: bigint, result: null) => number>(
  'int pthread_tryjoin_np(uint64_t thread, void *result)',
);

export const O_CLOEXEC = 0o2000000;
