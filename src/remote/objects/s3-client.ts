/** Signs S3 requests, sends them, and tries again while that may help. */
import { subtle } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { AwsV4Signer } from 'aws4fetch';
import { codeOf, YoreError } from '../../errors.js';
import { type Answer, exchange, type Timeouts } from './http.js';
import { openRoute, type Route } from './http-route.js';
import { canceled } from './names.js';
import type { S3Access } from './objects.js';
import { networkFailure, refused } from './s3-failures.js';
import { signForGoogle } from './s3-google.js';
import { parseS3Url, requestUrl } from './s3-urls.js';

export interface Timing extends Timeouts {
  readonly tries: number;
  /** The longest wait before the second try. It doubles with each further one. */
  readonly backoffMs: number;
}

/** The waits come to at most 3 s. The caller must handle longer outages. */
const TIMING: Timing = { stallMs: 20_000, slowestBytesPerMs: 8, tries: 5, backoffMs: 200 };
/** A try that times out counts as this many tries. */
const TRIES_IN_A_TIMEOUT = 3;
const MAX_COMPLAINT_BYTES = 64 * 1024;

export interface Call<T> {
  readonly method: 'GET' | 'PUT' | 'DELETE';
  readonly key: string;
  readonly query?: Record<string, string>;
  readonly headers?: Record<string, string>;
  readonly body?: Buffer;
  /** Signs in Google's own way, which a request with an `x-goog-` header needs. */
  readonly isGoogle?: boolean;
  /** The most bytes to take for each status whose body is data and not an error document. */
  readonly limits?: Record<number, number>;
  /** Throws UNREACHABLE to have the request made again. */
  interpret(answer: Answer): T;
}

export class S3Client {
  private readonly bucket: string;
  private route: Promise<Route> | undefined;
  private readonly timing: Timing;
  private readonly closing = new AbortController();
  private readonly signingKeys = new Map<string, ArrayBuffer>();

  constructor(
    private readonly url: string,
    private readonly access: S3Access,
    timing: Partial<Timing> = {},
  ) {
    this.bucket = parseS3Url(url).bucket;
    this.timing = { ...TIMING, ...timing };
    setMaxListeners(0, this.closing.signal);
  }

  async call<T>(call: Call<T>): Promise<T> {
    const { signal } = this.closing;
    const url = requestUrl(this.access, this.bucket, call.key, call.query);
    const limit = (status: number): number => call.limits?.[status] ?? MAX_COMPLAINT_BYTES;
    // Signed, so that the service refuses a body that was damaged on its way. `subtle` hashes off this thread.
    const hash = Buffer.from(await subtle.digest('SHA-256', call.body ?? Buffer.alloc(0))).toString('hex');
    const route = await (this.route ??= openRoute(url, this.access, signal));
    for (let tries = 1; ; tries++) {
      try {
        const headers = await this.sign(call, url, hash);
        signal.throwIfAborted();
        const question = { method: call.method, url, headers, body: call.body, limit };
        const answer = await exchange(question, route, this.timing).catch((error: unknown) => {
          if (codeOf(error) === 'ETIMEDOUT') tries += TRIES_IN_A_TIMEOUT - 1;
          throw networkFailure(this.url, url.host, route, error);
        });
        return call.interpret(answer);
      } catch (error) {
        if (signal.aborted) throw canceled();
        if (!(error instanceof YoreError) || error.code !== 'UNREACHABLE' || tries >= this.timing.tries) throw error;
      }
      // Jitter keeps devices that failed together from coming back together.
      const waitMs = this.timing.backoffMs * 2 ** (tries - 1) * (0.5 + Math.random() / 2);
      await sleep(waitMs, undefined, { signal }).catch(() => Promise.reject(canceled()));
    }
  }

  close(): void {
    this.closing.abort();
  }

  private async sign(call: Call<unknown>, url: URL, hash: string): Promise<Record<string, string>> {
    const { method } = call;
    if (call.isGoogle) return signForGoogle({ method, url, headers: call.headers ?? {}, hash }, this.access);
    const headers = { ...call.headers, 'x-amz-content-sha256': hash };
    const { keyId, secret, sessionToken, region } = this.access;
    const keys = { accessKeyId: keyId, secretAccessKey: secret, sessionToken, region, cache: this.signingKeys };
    try {
      const signed = await new AwsV4Signer({ method, url: url.href, headers, service: 's3', ...keys }).sign();
      return Object.fromEntries(signed.headers);
    } catch {
      // The error would quote the value that no header can hold.
      throw refused(this.url, 'its keys are empty, or hold characters that cannot be sent. Check them');
    }
  }
}
