/**
 * A loopback proxy that answers as other S3 services are said to, in front of a bucket in memory or of a real gateway.
 * native-notes/s3.md has the sources. An imitation shows that yore copes with what was read, and no more.
 */
import { createHash, createHmac } from 'node:crypto';
import { once } from 'node:events';
import http, { type IncomingMessage, type OutgoingHttpHeaders, type RequestListener } from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { AwsClient } from 'aws4fetch';
import { onTestFinished } from 'vitest';

/** `aws` has Object Lock on. */
export type Service = 'aws' | 'b2' | 'gcs' | 'r2' | 'garage';

interface Reply {
  status: number;
  headers?: OutgoingHttpHeaders;
  body?: Buffer | string;
}

/** Answers a path-style request that has been let in. */
export type Storage = (method: string, path: string, headers: Record<string, string>, body: Buffer) => Promise<Reply>;

/** Keeps the developer's own variables and files out of a test. */
export const NO_SETTINGS = {
  ...Object.fromEntries(
    `AWS_ENDPOINT_URL_S3 AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_SESSION_TOKEN AWS_REGION AWS_DEFAULT_REGION
     AWS_PROFILE AWS_DEFAULT_PROFILE AWS_CA_BUNDLE YORE_S3_ADDRESSING HTTP_PROXY HTTPS_PROXY http_proxy https_proxy no_proxy`
      .split(/\s+/)
      .map((name) => [name, '']),
  ),
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  NO_PROXY: '*',
};

function complaint(status: number, code: string, message = ''): Reply {
  return { status, body: `<Error><Code>${code}</Code><Message>${message}</Message></Error>` };
}

export function inMemory(): Storage {
  const objects = new Map<string, Buffer>();
  const listing = (bucket: string, query: URLSearchParams): Reply => {
    const [prefix, after] = [query.get('prefix')!, query.get('start-after') ?? ''];
    const contents = [...objects.keys()].sort().flatMap((path) => {
      const key = path.slice(bucket.length + 1);
      const item = `<Contents><Key>${key}</Key><Size>${objects.get(path)!.length}</Size></Contents>`;
      return path.startsWith(`${bucket}/${prefix}`) && key > after ? [item] : [];
    });
    return {
      status: 200,
      body: `<ListBucketResult><IsTruncated>false</IsTruncated>${contents.join('')}</ListBucketResult>`,
    };
  };
  return async (method, target, headers, body) => {
    const { pathname: path, searchParams } = new URL(target, 'http://127.0.0.1');
    if (searchParams.has('list-type')) return listing(path.replace(/\/$/, ''), searchParams);
    if (method === 'DELETE') return (objects.delete(path), { status: 204 });
    const bytes = objects.get(path);
    if (method === 'PUT' && bytes && headers['if-none-match']) return complaint(412, 'PreconditionFailed');
    if (method === 'PUT') return (objects.set(path, body), { status: 200, headers: { etag: '"1"' } });
    // A server may ignore a range.
    return bytes ? { status: 200, body: bytes } : complaint(404, 'NoSuchKey');
  };
}

/** Signs each request again, for the gateway that `env` names. */
export function atGateway(env: Record<string, string>): Storage {
  const keys = { accessKeyId: env.AWS_ACCESS_KEY_ID!, secretAccessKey: env.AWS_SECRET_ACCESS_KEY! };
  const client = new AwsClient({ ...keys, service: 's3', region: env.AWS_REGION, retries: 0 });
  return async (method, path, headers, body) => {
    const response = await client.fetch(env.AWS_ENDPOINT_URL + path, {
      method,
      headers,
      body: method === 'PUT' ? body : undefined,
    });
    const passed = [...response.headers].filter(([name]) => ['etag', 'content-range'].includes(name));
    return {
      status: response.status,
      headers: Object.fromEntries(passed),
      body: Buffer.from(await response.arrayBuffer()),
    };
  };
}

/** Checks a signature of version 4, under AWS's names or Google's. */
function isSigned({ method, url = '', headers }: IncomingMessage, body: Buffer, secret: string): boolean {
  const [, family, scope = '', names = '', signature] =
    /^(\w+)-HMAC-SHA256 Credential=[^/]+\/(.+), ?SignedHeaders=(.+), ?Signature=(.+)$/.exec(headers.authorization!) ??
    [];
  const sha256 = (data: string | Buffer) => createHash('sha256').update(data).digest('hex');
  const [path, query = ''] = url.split('?');
  const lines = names.split(';').map((name) => `${name}:${String(headers[name])}\n`);
  const request = [method, path, query.split('&').sort().join('&'), lines.join(''), names, sha256(body)].join('\n');
  const time = headers[family === 'GOOG4' ? 'x-goog-date' : 'x-amz-date'];
  let key = Buffer.from(`${family}${secret}`);
  for (const part of scope.split('/')) key = createHmac('sha256', key).update(part).digest();
  const text = [`${family}-HMAC-SHA256`, time, scope, sha256(request)].join('\n');
  return createHmac('sha256', key).update(text).digest('hex') === signature;
}

/** Listens on loopback until the test ends, and returns the port. */
export async function listen(server: http.Server): Promise<number> {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return (server.address() as AddressInfo).port;
}

export class Imitation {
  keys = { id: 'first-id', secret: 'first#secret' };
  /** Whether uploads are refused, for lack of room or of permission. */
  refuses: 'nothing' | 'full' | 'writes' = 'nothing';
  /** Each request's method, host and path. */
  readonly requests: string[] = [];
  endpoint = '';
  private readonly writtenAt = new Map<string, number>();

  private constructor(
    private readonly service: Service,
    private readonly storage: Storage,
  ) {}

  static async start(service: Service, storage = inMemory(), tls?: https.ServerOptions): Promise<Imitation> {
    const imitation = new Imitation(service, storage);
    const serve: RequestListener = (request, response) => {
      const own = service === 'gcs' ? { 'x-guploader-uploadid': '1' } : {};
      imitation.answer(request).then(
        ({ status, headers, body }) => response.writeHead(status, { ...headers, ...own }).end(body),
        () => response.destroy(),
      );
    };
    const port = await listen(tls ? https.createServer(tls, serve) : http.createServer(serve));
    imitation.endpoint = `${tls ? 'https' : 'http'}://127.0.0.1:${port}`;
    return imitation;
  }

  get env(): Record<string, string> {
    const keys = { AWS_ACCESS_KEY_ID: this.keys.id, AWS_SECRET_ACCESS_KEY: this.keys.secret };
    return { ...NO_SETTINGS, ...keys, AWS_ENDPOINT_URL: this.endpoint };
  }

  private async answer(request: IncomingMessage): Promise<Reply> {
    const { method = '', url = '', headers } = request;
    const body = await buffer(request);
    this.requests.push(`${method} ${headers.host}${url}`);
    const bucket = /^(.+)\.localhost:/.exec(headers.host ?? '')?.[1];
    const path = bucket ? `/${bucket}${url}` : url;
    const refusal = this.checkKeys(request, body) ?? (method === 'PUT' && this.checkUpload(request, path, body));
    if (refusal) return refusal;
    const isConditional =
      this.service === 'gcs'
        ? headers['x-goog-if-generation-match'] === '0'
        : this.service !== 'garage' && headers['if-none-match'] === '*';
    const passed = { ...(headers.range && { range: headers.range }), ...(isConditional && { 'if-none-match': '*' }) };
    return this.storage(method, path, passed, body);
  }

  private checkKeys(request: IncomingMessage, body: Buffer): Reply | undefined {
    const isGarage = this.service === 'garage';
    if (!request.headers.authorization?.includes(`Credential=${this.keys.id}/`)) {
      if (isGarage) return complaint(403, 'AccessDenied', 'Forbidden: No such key: x');
      return this.service === 'r2' ? complaint(401, 'Unauthorized') : complaint(403, 'InvalidAccessKeyId');
    }
    const isGoogles = request.headers.authorization.startsWith('GOOG4');
    if (isSigned(request, body, this.keys.secret) && (!isGoogles || this.service === 'gcs')) return undefined;
    return isGarage
      ? complaint(403, 'AccessDenied', 'Forbidden: Invalid signature')
      : complaint(403, 'SignatureDoesNotMatch');
  }

  private checkUpload({ headers }: IncomingMessage, path: string, body: Buffer): Reply | undefined {
    const { service, refuses } = this;
    const has = (start: string) => Object.keys(headers).some((name) => name.startsWith(start));
    if (refuses === 'writes') return complaint(403, 'AccessDenied');
    if (refuses === 'full' && service === 'b2')
      return complaint(403, 'AccessDenied', 'Cannot upload files, storage cap exceeded.');
    if (refuses === 'full' && service === 'garage')
      return complaint(403, 'AccessDenied', 'Forbidden: Bucket size quota is reached');
    if (refuses === 'full') return complaint(403, 'QuotaExceeded');
    const md5 = headers['content-md5'];
    if (md5 && md5 !== createHash('md5').update(body).digest('base64')) return complaint(400, 'BadDigest');
    if (service === 'aws' && !md5) return complaint(400, 'InvalidRequest');
    if (service === 'b2' && has('if-none-match')) return complaint(501, 'NotImplemented');
    if (service === 'gcs' && has('x-goog-') && has('x-amz-')) return complaint(400, 'ExcessHeaderValues');
    if (service === 'r2' && performance.now() - (this.writtenAt.get(path) ?? -Infinity) < 1000)
      return complaint(429, 'TooManyRequests');
    this.writtenAt.set(path, performance.now());
    return undefined;
  }
}
