import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../errors.js';
import { connect } from './control-socket.js';
import { receive, type Reply, send } from './protocol.js';

export const PATIENCE_MS = 4000;
export const POLL_MS = 50;

/**
 * Repeats `attempt` for `PATIENCE_MS` while it fails with STORE_IN_USE. A daemon keeps its store locked for a moment
 * after `umount` or `kill` has returned, and so does a command that runs on an unmounted store. If the daemon is
 * writing back, the wait counts from the end of the write-back, however long that takes.
 */
export async function whenStoreIsFree<T>(store: string, attempt: () => Promise<T>): Promise<T> {
  let deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (codeOf(error) !== 'STORE_IN_USE') throw error;
      if (await isStopping(store).catch(() => false)) deadline = performance.now() + PATIENCE_MS;
      if (performance.now() > deadline) throw error;
    }
    await sleep(POLL_MS);
  }
}

/** A daemon that is writing back still listens, and fails every request with ECANCELED. */
async function isStopping(store: string): Promise<boolean> {
  const socket = await connect(store);
  if (!socket) return false;
  try {
    send(socket, { command: 'settings', params: {} });
    for await (const reply of receive(socket) as AsyncIterable<Reply>)
      return reply.type === 'failure' && reply.code === 'ECANCELED';
    return false;
  } finally {
    socket.destroy();
  }
}
