import { closeSync, constants, openSync } from 'node:fs';
import { YoreError } from '../../errors.js';
import { ERRNO } from '../errno.js';
import { errnoName } from '../../os/errno.js';
import { fusermount, isRoot, optionList, SUBTYPE } from '../fusermount.js';
import * as libc from '../../os/fuse-calls.js';
import type { MountOptions } from '../driver.js';
import { DEVICE, deviceFailure } from '../prerequisites.js';
import { MAX_TRANSFER_BYTES } from './protocol.js';

const MS_RDONLY = 1;
const MS_NOSUID = 2;
const MS_NODEV = 4;

const AF_UNIX = 1;
const SOCK_STREAM = 1;
const SOL_SOCKET = 1;
const SCM_RIGHTS = 1;
const MSG_DONTWAIT = 0x40;
const MSG_CMSG_CLOEXEC = 0x40000000;
const F_SETFL = 4;

const MAX_READ = `max_read=${MAX_TRANSFER_BYTES}`;

/** Mounts, and returns the connection as a non-blocking descriptor. Users of the mount wait until it is served. */
export async function attach(options: MountOptions): Promise<number> {
  return isRoot() ? attachDirectly(options) : attachThroughFusermount(options);
}

function failure({ mountPoint }: MountOptions, reason: string): YoreError {
  return new YoreError('MOUNT_FAILED', `Cannot mount on ${mountPoint}: ${reason}`);
}

function openDevice(): number {
  try {
    return openSync(DEVICE, constants.O_RDWR | constants.O_NONBLOCK);
  } catch (error) {
    throw deviceFailure(error);
  }
}

function attachDirectly(options: MountOptions): number {
  const fd = openDevice();
  const flags = MS_NOSUID | MS_NODEV | (options.readOnly ? MS_RDONLY : 0);
  const data = [
    `fd=${fd}`,
    `rootmode=${constants.S_IFDIR.toString(8)}`,
    'user_id=0',
    `group_id=${process.getgid?.() ?? 0}`,
    'default_permissions',
    MAX_READ,
    ...(options.allowOther ? ['allow_other'] : []),
  ];
  if (libc.mount(options.source, options.mountPoint, `fuse.${SUBTYPE}`, flags, data.join(',')) === 0) return fd;
  const errno = libc.errno();
  closeSync(fd);
  const forbidden = errno === ERRNO.EPERM || errno === ERRNO.EACCES;
  const advice = '. A container needs `--cap-add SYS_ADMIN`, and a security profile that allows mounts.';
  throw failure(options, errnoName(errno) + (forbidden ? advice : ''));
}

async function attachThroughFusermount(options: MountOptions): Promise<number> {
  const sockets = new Int32Array(2);
  if (libc.socketpair(AF_UNIX, SOCK_STREAM | libc.O_CLOEXEC, 0, sockets) !== 0) {
    throw failure(options, errnoName(libc.errno()));
  }
  const [ours = -1, theirs = -1] = sockets;
  try {
    const args = ['-o', [...optionList(options), MAX_READ].join(','), '--', options.mountPoint];
    const complaint = await fusermount(args, theirs);
    if (complaint !== undefined) throw failure(options, complaint);
    const fd = receiveDescriptor(ours);
    if (fd === undefined) throw failure(options, `fusermount3 did not hand over ${DEVICE}`);
    libc.fcntl(fd, F_SETFL, 'int', constants.O_NONBLOCK);
    return fd;
  } finally {
    libc.close(ours);
    libc.close(theirs);
  }
}

/** The structs are laid out for 64-bit, little-endian Linux. */
function receiveDescriptor(socket: number): number | undefined {
  // Each has an ArrayBuffer of its own, which the garbage collector does not move.
  const byte = new Uint8Array(new ArrayBuffer(1));
  const iovec = new BigUint64Array(new ArrayBuffer(16));
  const cmsghdr = new Int32Array(new ArrayBuffer(24));
  iovec.set([libc.addressOf(byte), 1n]);
  const controlBytes = BigInt(cmsghdr.byteLength);
  const msghdr = BigUint64Array.of(0n, 0n, libc.addressOf(iovec), 1n, libc.addressOf(cmsghdr), controlBytes, 0n);
  const received = libc.recvmsg(socket, msghdr, MSG_DONTWAIT | MSG_CMSG_CLOEXEC);
  const [, , level, type, fd] = cmsghdr;
  return received === byte.length && level === SOL_SOCKET && type === SCM_RIGHTS ? fd : undefined;
}
