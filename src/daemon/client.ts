import { statSync } from 'node:fs';
import { codeOf, YoreError } from '../errors.js';
import { connect } from './control-socket.js';
import { handlerFor } from './handlers.js';
import type { Feature } from './handlers/store.js';
import { logPath, openLog } from './log-file.js';
import { fromFailure, receive, send } from './protocol.js';
import type { CommandName, Params, Reply, Result } from './protocol.js';
import type { Output } from './channels.js';
import type { Progress } from '../async/progress.js';
import { Services } from './services.js';
import { whenStoreIsFree } from './store-wait.js';

const ignoreProgress: Progress = () => undefined;
const ignoreOutput: Output = () => Promise.resolve();

/** Runs a request in the store's daemon or, if it has none, in this process. handlers.ts lists the requests. */
export function call<C extends CommandName>(
  store: string,
  command: C,
  params: Params<C>,
  progress = ignoreProgress,
  output = ignoreOutput,
): Promise<Result<C>> {
  // Each try asks for the daemon again, because the store's holder may be a daemon that is still starting.
  return whenStoreIsFree(
    store,
    async () =>
      (await callDaemon(store, command, params, progress, output)) ??
      ((await callInProcess(store, command, params, progress, output)) as Result<C>),
  );
}

/** Runs a request in the store's daemon. Returns undefined, with nothing done, if no daemon is serving. */
export async function callDaemon<C extends CommandName>(
  store: string,
  command: C,
  params: Params<C>,
  progress = ignoreProgress,
  output = ignoreOutput,
): Promise<Result<C> | undefined> {
  const socket = await connect(store);
  if (!socket) return undefined;
  let hasOutput = false;
  try {
    send(socket, { command, params });
    for await (const reply of receive(socket) as AsyncIterable<Reply>) {
      if (reply.type === 'result') return reply.result as Result<C>;
      if (reply.type === 'failure') throw fromFailure(reply);
      hasOutput ||= reply.type === 'output';
      if (reply.type === 'output') await output(Buffer.from(reply.base64, 'base64'));
      else progress(reply.done, reply.total);
    }
  } catch (error) {
    if (codeOf(error) === 'ECANCELED' && !hasOutput) return undefined;
    throw error;
  } finally {
    socket.destroy();
  }
  const advice = `Mount again to recover; ${logPath(store)} may say what happened.`;
  throw new YoreError('ECONNRESET', `The daemon ended before it answered. ${advice}`);
}

/** Call it before sending a parameter that a daemon of an earlier release would ignore, and so answer wrongly. */
export async function requireFeature(store: string, feature: Feature): Promise<void> {
  const known = await callDaemon(store, 'features', {}).catch((error: unknown): Feature[] => {
    if (codeOf(error) !== 'ENOSYS') throw error;
    return [];
  });
  if (known && !known.includes(feature))
    throw new YoreError(
      'ENOSYS',
      `The folder was mounted by an earlier release of yore, which does not know ${feature}. Unmount and mount again.`,
    );
}

/** Opens the volume for one request, and closes it afterwards. */
async function callInProcess(
  store: string,
  command: string,
  params: unknown,
  progress: Progress,
  output: Output,
): Promise<unknown> {
  const handler = handlerFor(command);
  // Loaded late: LevelDB and protobuf would slow down every command that only talks to a daemon.
  const { Volume } = await import('../volume/volume.js');
  return asOwnerOf(store, async () => {
    const volume = await Volume.open(store, { readOnly: !handler.writes, log: openLog(store) });
    const services = new Services(volume, false);
    try {
      const run = (): unknown => handler.run({ volume, services, progress, output }, params);
      if (!handler.usesLiveTree) return await run();
      const { withWriteBack } = await import('../plain/unmounted.js');
      return await withWriteBack(volume, run);
    } finally {
      await services.stop();
      await volume.close();
    }
  });
}

/**
 * If this process is root's, runs `work` as the store's owner. Even reading a store makes files in it, and if those
 * belonged to root, the owner could not open the store again.
 */
export async function asOwnerOf<T>(store: string, work: () => Promise<T>): Promise<T> {
  const owner = process.geteuid?.() === 0 ? statSync(store, { throwIfNoEntry: false }) : undefined;
  if (!owner || owner.uid === 0) return work();
  const group = process.getegid?.() ?? 0;
  process.setegid?.(owner.gid);
  process.seteuid?.(owner.uid);
  try {
    return await work();
  } finally {
    process.seteuid?.(0);
    process.setegid?.(group);
  }
}
