/**
 * One HTTP exchange, bounded in time and in bytes. Not `fetch`, which cannot tell a slow upload from a stalled one,
 * inflates what it is sent, and shares its connections with the whole process. Redirects are answers like any other.
 */
import http, { type IncomingHttpHeaders } from 'node:http';
import https from 'node:https';
import { YoreError } from '../../errors.js';

/** A larger body is sent only after "100 Continue". A server that refuses it midway may hang up before we have read why. */
const ASK_FIRST_BYTES = 256 * 1024;
/** Not every proxy passes "100 Continue" on. */
const ASK_FIRST_MS = 1000;
/** Chunks are joined this many at a time, since a body sent byte by byte would cost a hundred times its size. */
const CHUNKS_TO_JOIN = 4096;
const [OK, PROXY_WANTS_PASSWORD] = [200, 407];

export interface Timeouts {
  /** How long an exchange may go without sending or receiving a byte. */
  readonly stallMs: number;
  /** An exchange has `stallMs`, and beyond that the time that its bytes take at this rate. */
  readonly slowestBytesPerMs: number;
}

export interface Transport {
  /** The agent, and whom to trust. */
  readonly options: https.RequestOptions;
  /** Whether a large body may wait for "100 Continue". */
  readonly mayAskFirst: boolean;
}

export interface Question {
  readonly method: string;
  readonly url: URL;
  readonly headers: Record<string, string>;
  readonly body?: Buffer | undefined;
  /** The most bytes to take from an answer with this status. */
  limit(status: number): number;
}

export interface Answer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  /** Undefined if the body exceeded the limit. */
  readonly body: Buffer | undefined;
}

/** A proxy would not pass a request on. */
export class ProxyRefusal extends Error {
  constructor(readonly status: number) {
    super(`HTTP ${status}`);
  }
}

/** Fails with ETIMEDOUT, a `ProxyRefusal` or one of Node's errors. */
export function exchange(question: Question, transport: Transport, timeouts: Timeouts): Promise<Answer> {
  const { method, url, body } = question;
  const asksFirst = transport.mayAskFirst && body !== undefined && body.length > ASK_FIRST_BYTES;
  const headers = {
    ...question.headers,
    ...(body && { 'content-length': String(body.length) }),
    ...(asksFirst && { expect: '100-continue' }),
  };
  return new Promise((resolve, reject) => {
    const client = url.protocol === 'https:' ? https : http;
    const request = client.request(url, { ...transport.options, method, headers, timeout: timeouts.stallMs });
    const started = performance.now();
    let received = 0;

    const stopClocks = (): void => [pace, asking].forEach(clearTimeout);
    const fail = (error: Error): void => {
      stopClocks();
      reject(error);
      request.destroy();
    };
    const timeOut = (): void => fail(new YoreError('ETIMEDOUT'));
    const send = (): void => {
      clearTimeout(asking);
      if (!request.writableEnded && !request.destroyed) request.end(body);
    };
    const asking = asksFirst ? setTimeout(send, ASK_FIRST_MS) : undefined;
    const pace = setInterval(() => {
      const allowed = timeouts.stallMs + ((body?.length ?? 0) + received) / timeouts.slowestBytesPerMs;
      if (performance.now() - started > allowed) timeOut();
    }, timeouts.stallMs / 4);

    request.on('error', fail).on('timeout', timeOut).on('continue', send);
    request.on('proxyConnect', ({ statusCode }: { statusCode: number }) => {
      // The proxy's answer would otherwise pass for the service's.
      if (statusCode !== OK) fail(new ProxyRefusal(statusCode));
    });
    request.on('upgrade', (_response, socket) => {
      socket.destroy();
      fail(new YoreError('EPROTO'));
    });
    request.on('response', (response) => {
      clearTimeout(asking);
      const status = response.statusCode ?? 0;
      if (status === PROXY_WANTS_PASSWORD) return fail(new ProxyRefusal(status));
      const limit = question.limit(status);
      const joined: Buffer[] = [];
      const chunks: Buffer[] = [];
      const finish = (bytes: Buffer | undefined): void => {
        stopClocks();
        resolve({ status, headers: response.headers, body: bytes });
        // A connection with half a message on it cannot be used again.
        if (!bytes || !request.writableFinished) request.destroy();
      };
      response.on('error', fail);
      if (Number(response.headers['content-length']) > limit) return finish(undefined);
      response.on('data', (chunk: Buffer) => {
        received += chunk.length;
        if (received > limit) finish(undefined);
        else if (chunks.push(chunk) === CHUNKS_TO_JOIN) joined.push(Buffer.concat(chunks.splice(0)));
      });
      response.on('end', () => finish(Buffer.concat([...joined, ...chunks])));
    });
    if (!asksFirst) send();
  });
}
