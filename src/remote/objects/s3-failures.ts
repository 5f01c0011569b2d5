/** Puts an S3 failure into words. A service's own message is never shown, since it can quote a token back. */
import { codeOf, YoreError } from '../../errors.js';
import type { Answer } from './http.js';
import type { S3Access } from './objects.js';
import { parseS3Url } from './s3-urls.js';
import { parseComplaint } from './s3-xml.js';

const PASSING_CODES = ['SlowDown', 'RequestTimeout'];
/** The body was damaged on its way. */
const GARBLED_CODES = ['XAmzContentSHA256Mismatch', 'BadDigest', 'IncompleteBody'];
const [REQUEST_TIMEOUT, CONFLICT, TOO_MANY_REQUESTS] = [408, 409, 429];
const [NOT_IMPLEMENTED, INSUFFICIENT_STORAGE] = [501, 507];

export const NO_CONDITIONS =
  'the service does not honour "If-None-Match: *", so devices could overwrite each other\'s history. ' +
  'Use a service that has conditional writes, or a folder';

const WRONG_REGION = ['AuthorizationHeaderMalformed', 'PermanentRedirect', 'IllegalLocationConstraintException'];
const EXPIRED = 'the session token has expired. Get new keys and a new AWS_SESSION_TOKEN';
const FULL = 'the service has no room left, or the quota is used up. Make room there';

const REASONS = new Map([
  ['SignatureDoesNotMatch', 'the secret key is wrong. Check AWS_SECRET_ACCESS_KEY'],
  ['InvalidAccessKeyId', 'the service does not know the key id. Check AWS_ACCESS_KEY_ID and AWS_ENDPOINT_URL'],
  ['AccessDenied', 'access is denied. The key needs s3:ListBucket, s3:GetObject, s3:PutObject and s3:DeleteObject'],
  ['RequestTimeTooSkewed', "this machine's clock is too far from the service's. Set the clock"],
  ['ExpiredToken', EXPIRED],
  ['TokenRefreshRequired', EXPIRED],
  ['InvalidToken', 'the session token is not valid. Check AWS_SESSION_TOKEN'],
  ['InvalidObjectState', 'an object is in archival storage. Restore it, and keep lifecycle rules off this prefix'],
  ['QuotaExceeded', FULL],
]);

const NETWORK_REASONS = new Map([
  ['ETIMEDOUT', 'timed out'],
  ['ECONNREFUSED', 'refused the connection'],
  ['ECONNRESET', 'broke the connection'],
  ['EPIPE', 'broke the connection'],
  ['ENOTFOUND', 'is not a known host'],
  ['EAI_AGAIN', 'could not be looked up'],
]);

export function refused(url: string, reason: string): YoreError {
  return new YoreError('REMOTE_REFUSED', `Cannot use ${url}: ${reason}.`);
}

export function unreachable(url: string, reason: string): YoreError {
  return new YoreError('UNREACHABLE', `Cannot reach ${url}: ${reason}.`);
}

export function networkFailure(url: string, host: string, error: unknown): YoreError {
  const code = codeOf(error) ?? 'no code';
  if (/CERT|SIGNATURE/.test(code)) {
    // Not a refusal, since a hotel's network does this until one signs in.
    const wayOut = 'For a private authority, set NODE_EXTRA_CA_CERTS';
    return unreachable(url, `the certificate of ${host} is not trusted (${code}). ${wayOut}`);
  }
  const reason = NETWORK_REASONS.get(code) ?? `gave no proper answer (${code})`;
  return unreachable(url, `${host} ${reason}. Check the network and the endpoint`);
}

/** Passes on a word from the service only if it is short, plain and none of our keys. */
function fitToShow(word: string, { keyId, secret, sessionToken }: S3Access): string {
  const isKey = [keyId, secret, sessionToken].some((key) => key !== '' && word.includes(key));
  return /^[\w.-]{1,48}$/.test(word) && !isKey ? word : '';
}

/** The error for a failed answer. Its code is UNREACHABLE exactly if the request is worth making again. */
export function failureOf(url: string, access: S3Access, { status, headers, body }: Answer): YoreError {
  const { code, region } = parseComplaint(body);
  const reason = REASONS.get(code);
  if (reason) return refused(url, reason);
  if (code === 'NoSuchBucket') {
    return refused(
      url,
      `there is no bucket "${parseS3Url(url).bucket}". Create it, or check its name and the endpoint`,
    );
  }
  if (status === NOT_IMPLEMENTED) return refused(url, `a request is not implemented. Most likely ${NO_CONDITIONS}`);
  if (status === INSUFFICIENT_STORAGE) return refused(url, FULL);

  const what = `HTTP ${status} ${fitToShow(code, access)}`.trim();
  const isBusy = status >= 500 || [REQUEST_TIMEOUT, CONFLICT, TOO_MANY_REQUESTS].includes(status);
  if (isBusy || PASSING_CODES.includes(code) || GARBLED_CODES.includes(code)) {
    return unreachable(url, `the service is busy or failing (${what}). Try again later`);
  }
  const wanted = fitToShow(region || String(headers['x-amz-bucket-region'] ?? ''), access);
  if (wanted && wanted !== access.region) {
    return refused(url, `the bucket is in the region ${wanted}, not ${access.region}. Set AWS_REGION=${wanted}`);
  }
  if (WRONG_REGION.includes(code)) {
    return refused(url, `the bucket is not in the region ${access.region} (${what}). Check AWS_REGION`);
  }
  if (status >= 300 && status < 400) {
    return refused(url, `the service redirects (${what}), and keys are not sent on. Check AWS_ENDPOINT_URL`);
  }
  if (!code) return refused(url, `the answer (${what}) is not that of an S3 service. Check AWS_ENDPOINT_URL`);
  return refused(url, `the service refuses the request (${what}). Check the bucket's settings`);
}
