/**
 * The daemon's Unix socket, which lies in the store. A socket's address holds only 107 bytes, so both ends name it
 * through a descriptor of the store's folder.
 */
import { once } from 'node:events';
import { chmodSync, closeSync, constants, openSync, rmSync } from 'node:fs';
import { createConnection, createServer, type Socket } from 'node:net';
import { codeOf, messageOf, YoreError } from '../errors.js';
import { descriptorPath } from '../os/own-process.js';

export const SOCKET_NAME = 'control.sock';

const NOBODY_LISTENS = new Set(['ENOENT', 'ENOTDIR', 'ECONNREFUSED', 'ECONNRESET']);

function openAddress(store: string): { address: string; release: () => void } {
  const folder = openSync(store, constants.O_RDONLY | constants.O_DIRECTORY);
  return { address: `${descriptorPath(folder)}/${SOCKET_NAME}`, release: () => closeSync(folder) };
}

/**
 * Returns a function that stops listening and removes the socket, leaving open connections alone. The caller must
 * hold the store from before this call until after that one, or it might remove another daemon's socket.
 */
export async function listen(store: string, onConnection: (socket: Socket) => void): Promise<() => void> {
  const { address, release } = openAddress(store);
  const server = createServer({ allowHalfOpen: true }, onConnection);
  const stop = (): void => {
    server.close();
    release();
  };
  try {
    rmSync(address, { force: true });
    await once(server.listen(address), 'listening');
    chmodSync(address, 0o600);
  } catch (cause) {
    stop();
    const reason = codeOf(cause) ?? messageOf(cause);
    const advice = 'A store needs a writable file system that can hold Unix sockets.';
    throw new YoreError('DAEMON_FAILED', `Cannot make a socket in ${store} (${reason}). ${advice}`, { cause });
  }
  return stop;
}

/** Returns undefined if no daemon is listening. */
export async function connect(store: string): Promise<Socket | undefined> {
  let release: (() => void) | undefined;
  try {
    const opened = openAddress(store);
    release = opened.release;
    const socket = createConnection(opened.address);
    await once(socket, 'connect');
    return socket;
  } catch (cause) {
    if (NOBODY_LISTENS.has(codeOf(cause) ?? '')) return undefined;
    if (codeOf(cause) !== 'EACCES') throw cause;
    throw new YoreError('EACCES', `The store ${store} is private. Run this command as its owner.`, { cause });
  } finally {
    release?.();
  }
}
