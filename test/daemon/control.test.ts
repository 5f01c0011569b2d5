/** The client and the server, over a real socket, with no volume behind them. */
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { callDaemon, requireFeature } from '../../src/daemon/client.js';
import { connect, listen, SOCKET_NAME } from '../../src/daemon/control-socket.js';
import { handlerFor } from '../../src/daemon/handlers.js';
import { receive } from '../../src/daemon/protocol.js';
import { serve, type Dispatch } from '../../src/daemon/server.js';
import { whenStoreIsFree } from '../../src/daemon/store-wait.js';
import { YoreError } from '../../src/errors.js';
import { newSandbox } from '../support/sandbox.js';

async function startServer(dispatch: Dispatch): Promise<{ store: string; logged: string[] }> {
  const sandbox = newSandbox();
  const store = sandbox.path('long'.repeat(50));
  mkdirSync(store);
  const logged: string[] = [];
  const server = await serve(store, dispatch, (line) => logged.push(line));
  sandbox.defer(() => server.close());
  return { store, logged };
}

test('progress arrives, and then a result of any size', async () => {
  const { store } = await startServer(({ params }, { progress }) => {
    progress(1, 2);
    return { params, filler: 'é\n'.repeat(500_000) };
  });
  const reports: number[][] = [];
  const result = await callDaemon(store, 'history', { path: 'a\xff\n' }, (...report) => reports.push(report));
  expect(reports).toEqual([[1, 2]]);
  expect(result).toEqual({ params: { path: 'a\xff\n' }, filler: 'é\n'.repeat(500_000) });
});

test('a flag that an earlier daemon would ignore is refused', async () => {
  const { store } = await startServer(() => handlerFor('unknown'));
  await expect(requireFeature(store, '--exclude')).rejects.toThrow(/does not know --exclude. Unmount and mount again/);
});

test('an error keeps its code and message, and only an unexpected one is logged', async () => {
  const { store, logged } = await startServer(({ command }) => {
    throw command === 'status' ? new YoreError('DAMAGED', 'torn') : new TypeError('odd');
  });
  await expect(callDaemon(store, 'status', {})).rejects.toMatchObject({ code: 'DAMAGED', message: 'torn' });
  expect(logged).toEqual([]);
  await expect(callDaemon(store, 'compact', {})).rejects.toMatchObject({ code: 'DAEMON_FAILED', message: 'odd' });
  expect(logged).toEqual([expect.stringContaining('TypeError: odd')]);
});

test.for([
  ['not JSON', 'hello\n', 'EPROTO'],
  ['not a request', 'null\n', 'EPROTO'],
  ['too long', 'x'.repeat(2 ** 20 + 1), 'EMSGSIZE'],
] as const)('a request that is %s is refused, and the next is served', async ([, text, code]) => {
  const { store } = await startServer(() => 'served');
  const socket = (await connect(store))!;
  socket.write(text);
  expect((await receive(socket).next()).value).toMatchObject({ type: 'failure', code });
  socket.destroy();
  expect(await callDaemon(store, 'status', {})).toBe('served');
});

test('a client may leave before its answer', async () => {
  const { store, logged } = await startServer(() => 'x'.repeat(1_000_000));
  const socket = (await connect(store))!;
  await new Promise((resolve) => socket.write('{"command":"status"}\n', resolve));
  socket.destroy();
  expect(await callDaemon(store, 'status', {})).toHaveLength(1_000_000);
  expect(logged).toEqual([]);
});

test('a daemon that hangs up is reported, and one that is stopping counts as absent', async () => {
  const sandbox = newSandbox();
  sandbox.defer(await listen(sandbox.root, (socket) => socket.once('data', () => socket.destroy())));
  await expect(callDaemon(sandbox.root, 'status', {})).rejects.toThrow(/ended before it answered/);

  const { store } = await startServer(() => Promise.reject(new YoreError('ECANCELED')));
  expect(await callDaemon(store, 'status', {})).toBeUndefined();
});

test('a store is waited for as long as its daemon is stopping, but not while it serves', async () => {
  const stopping = await startServer(() => Promise.reject(new YoreError('ECANCELED')));
  const serving = await startServer(() => 'served');
  let isFree = false;
  const open = async () => (isFree ? 'opened' : Promise.reject(new YoreError('STORE_IN_USE')));
  const freeLater = async () => {
    await expect(whenStoreIsFree(serving.store, open)).rejects.toMatchObject({ code: 'STORE_IN_USE' });
    await sleep(1000);
    isFree = true;
  };
  await Promise.all([expect(whenStoreIsFree(stopping.store, open)).resolves.toBe('opened'), freeLater()]);
});

test('a leftover socket is no daemon; listening replaces it, and stopping removes it', async () => {
  const { root } = newSandbox();
  writeFileSync(join(root, SOCKET_NAME), '');
  expect(await connect(root)).toBeUndefined();
  const stop = await listen(root, () => undefined);
  stop();
  expect(readdirSync(root)).toEqual([]);
});

test('a command from a newer release is refused with advice', () => {
  for (const command of ['teleport', 'constructor']) expect(() => handlerFor(command)).toThrow(/mount again/);
});
