/**
 * Google Cloud Storage ignores `If-None-Match` on an upload. It has a precondition of its own, but refuses a request
 * with both `x-goog-` and `x-amz-` headers. So an upload is signed by the same steps as for AWS, under Google's names,
 * which no S3 signer offers.
 */
import { createHash, createHmac } from 'node:crypto';
import type { Answer } from './http.js';
import type { S3Access } from './objects.js';

const ALGORITHM = 'GOOG4-HMAC-SHA256';

export interface Unsigned {
  readonly method: string;
  /** With no query. */
  readonly url: URL;
  /** With names in lower case. */
  readonly headers: Record<string, string>;
  /** The SHA-256 of the body, in hexadecimal. */
  readonly hash: string;
}

/** The endpoint's name would not tell, since it may be a private one. */
export function isFromGoogle({ headers }: Answer): boolean {
  return Object.keys(headers).some((name) => /^x-(goog|guploader)-/.test(name));
}

/** Returns all the headers to send. */
export function signForGoogle(
  { method, url, headers, hash }: Unsigned,
  { keyId, secret, region }: S3Access,
): Record<string, string> {
  const time = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  const scope = [time.slice(0, 'YYYYMMDD'.length), region, 'storage', 'goog4_request'];
  const signed: Record<string, string> = {
    ...headers,
    host: url.host,
    'x-goog-content-sha256': hash,
    'x-goog-date': time,
  };
  const names = Object.keys(signed).sort();
  const lines = names.map((name) => `${name}:${signed[name]}`);
  const request = [method, url.pathname, '', ...lines, '', names.join(';'), hash].join('\n');
  const text = [ALGORITHM, time, scope.join('/'), createHash('sha256').update(request).digest('hex')].join('\n');
  // Each HMAC is the key of the next.
  const signature = [...scope, text].reduce<Buffer>(
    (key, part) => createHmac('sha256', key).update(part).digest(),
    Buffer.from(`GOOG4${secret}`),
  );
  const fields = [
    `Credential=${keyId}/${scope.join('/')}`,
    `SignedHeaders=${names.join(';')}`,
    `Signature=${signature.toString('hex')}`,
  ];
  return { ...signed, authorization: `${ALGORITHM} ${fields.join(', ')}` };
}
