/**
 * The messages of the control socket. A connection carries one request, then any number of progress reports and pieces
 * of output, then one result or failure. Each message is a line of JSON.
 */
import type { Readable, Writable } from 'node:stream';
import { codeOf, messageOf, YoreError } from '../errors.js';
import type { handlers } from './handlers.js';

type Handlers = typeof handlers;

export type CommandName = keyof Handlers;
export type Params<C extends CommandName> = Parameters<Handlers[C]['run']>[1];
export type Result<C extends CommandName> = Awaited<ReturnType<Handlers[C]['run']>>;

export interface Request {
  readonly command: string;
  readonly params: unknown;
}

export interface Failure {
  readonly type: 'failure';
  readonly code: YoreError['code'];
  readonly message: string;
}

export type Reply =
  | { readonly type: 'progress'; readonly done: number; readonly total: number }
  | { readonly type: 'output'; readonly base64: string }
  | { readonly type: 'result'; readonly result: unknown }
  | Failure;

export function toFailure(error: unknown): Failure {
  const code = error instanceof YoreError ? error.code : 'DAEMON_FAILED';
  return { type: 'failure', code, message: messageOf(error) };
}

export function fromFailure({ code, message }: Failure): YoreError {
  return new YoreError(code, message);
}

export function send(stream: Writable, message: Request | Reply): void {
  if (stream.writable) stream.write(`${JSON.stringify(message)}\n`);
}

/** Yields each whole message until the peer goes away, however it goes. Ending the loop early keeps the stream open. */
export async function* receive(stream: Readable, maxLength = Infinity): AsyncGenerator<unknown, void> {
  let partial = '';
  try {
    for await (const chunk of stream.setEncoding('utf8').iterator({ destroyOnReturn: false })) {
      const [first = '', ...others] = (chunk as string).split('\n');
      partial += first;
      if (partial.length > maxLength) throw new YoreError('EMSGSIZE', 'The request is too long.');
      for (const next of others) {
        yield JSON.parse(partial);
        partial = next;
      }
    }
  } catch (error) {
    if (codeOf(error) !== 'ECONNRESET' && codeOf(error) !== 'EPIPE') throw error;
  }
}
