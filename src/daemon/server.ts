import type { Socket } from 'node:net';
import { finished } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { YoreError, type Log } from '../errors.js';
import { listen } from './control-socket.js';
import { describeFault } from './log-file.js';
import { receive, send, toFailure, type Reply, type Request } from './protocol.js';
import type { Channels, Output } from './channels.js';
import type { Progress } from '../async/progress.js';

const MAX_REQUEST_LENGTH = 1 << 20;
const PROGRESS_INTERVAL_MS = 100;
const DRAIN_MS = 2000;

/** Runs a request's handler, and returns its result or a promise of it. */
export type Dispatch = (request: Request, channels: Channels) => unknown;

export interface Server {
  /**
   * Stops accepting connections, and removes the socket. The first call must come while the store is still locked.
   * Later calls do nothing.
   */
  close(): void;
  /** Gives the replies under way a moment to reach their clients. */
  drain(): Promise<void>;
}

/** Answers requests on the store's control socket by calling `dispatch`. The caller must hold the store's lock. */
export async function serve(store: string, dispatch: Dispatch, log: Log): Promise<Server> {
  const connections = new Set<Promise<void>>();
  let stop: (() => void) | undefined = await listen(store, (socket) => {
    const connection = answer(socket, dispatch, log).finally(() => connections.delete(connection));
    connections.add(connection);
  });
  return {
    close() {
      stop?.();
      stop = undefined;
    },
    async drain() {
      await Promise.race([Promise.all(connections), sleep(DRAIN_MS, undefined, { ref: false })]);
    },
  };
}

/** Serves one connection: reads its request, dispatches it, and sends the result or the failure. */
async function answer(socket: Socket, dispatch: Dispatch, log: Log): Promise<void> {
  // A client that disconnects early, as on Ctrl-C, is not an error, and its request still runs to the end.
  const delivered = finished(socket, { readable: false }).catch(() => undefined);
  try {
    const request = await readRequest(socket);
    if (request)
      send(socket, {
        type: 'result',
        result: await dispatch(request, { progress: progressTo(socket), output: outputTo(socket) }),
      });
  } catch (error) {
    if (!(error instanceof YoreError)) log(`A command failed: ${describeFault(error)}`);
    send(socket, toFailure(error));
  }
  socket.end();
  await delivered;
  socket.destroy();
}

async function readRequest(socket: Socket): Promise<Request | undefined> {
  const malformed = new YoreError('EPROTO', 'The request is malformed.');
  try {
    for await (const message of receive(socket, MAX_REQUEST_LENGTH)) {
      if (isRequest(message)) return message;
      throw malformed;
    }
  } catch (error) {
    throw error instanceof SyntaxError ? malformed : error;
  }
  return undefined;
}

function isRequest(message: unknown): message is Request {
  return typeof (message as Partial<Request> | null)?.command === 'string';
}

function progressTo(socket: Socket): Progress {
  let due = 0;
  return (done, total) => {
    if (performance.now() < due || socket.writableNeedDrain) return;
    due = performance.now() + PROGRESS_INTERVAL_MS;
    send(socket, { type: 'progress', done, total });
  };
}

function outputTo(socket: Socket): Output {
  return (bytes) =>
    new Promise((resolve, reject) => {
      const line = JSON.stringify({ type: 'output', base64: Buffer.from(bytes).toString('base64') } satisfies Reply);
      socket.write(`${line}\n`, (error) =>
        error ? reject(new YoreError('EPIPE', 'The caller has gone.')) : resolve(),
      );
    });
}
