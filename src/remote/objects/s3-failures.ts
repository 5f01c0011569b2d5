/** Puts an S3 failure into words. A service's own message is never shown, since it can quote a token back. */
import { codeOf, YoreError } from '../../errors.js';
import { type Answer, ProxyRefusal } from './http.js';
import type { Route } from './http-route.js';
import type { S3Access } from './objects.js';
import { RemoteFull } from './remote-full.js';
import { parseS3Url } from './s3-urls.js';
import { type Complaint, parseComplaint } from './s3-xml.js';

const PASSING_CODES = ['SlowDown', 'RequestTimeout', 'ClientDisconnect'];
/** The body was damaged on its way. */
const GARBLED_CODES = ['XAmzContentSHA256Mismatch', 'BadDigest', 'IncompleteBody'];
const [PROXY_WANTS_PASSWORD, REQUEST_TIMEOUT, CONFLICT, TOO_MANY_REQUESTS] = [407, 408, 409, 429];
const [NOT_IMPLEMENTED, INSUFFICIENT_STORAGE] = [501, 507];

/** A volume goes on with the settings that it was given, whatever the variables say later. */
const RENEW = "If a volume has this remote, then run its 'yore remote add' again";

export const NO_CONDITIONS =
  'the service has no conditional writes, so it can keep only the backup of one device. ' +
  "Run 'yore remote add' with --backup-only";

const WRONG_REGION = ['AuthorizationHeaderMalformed', 'PermanentRedirect', 'IllegalLocationConstraintException'];
const WRONG_SECRET = 'the secret key is wrong, or has been replaced';
const UNKNOWN_KEY = 'the service does not know the key id. It may have been deleted, or be for another endpoint';
const EXPIRED = 'the session token has expired';
const WRONG_CLOCK = "this machine's clock is too far from the service's. Set the clock";
const VIRTUAL = `the service wants the bucket in the host's name. Set YORE_S3_ADDRESSING=virtual. ${RENEW}`;
const LOCKED =
  "a retention rule of the bucket keeps an object from being removed. Try again once the rule's time is over";

/** The refusals that other keys cure. */
const KEY_PROBLEMS = new Map([
  ['SignatureDoesNotMatch', WRONG_SECRET],
  ['InvalidAccessKeyId', UNKNOWN_KEY],
  ['Unauthorized', 'the keys are wrong, or have expired'],
  ['ExpiredToken', EXPIRED],
  ['TokenRefreshRequired', EXPIRED],
  ['InvalidToken', 'the session token is not valid'],
  [
    'AccessDenied',
    'access is denied. The key may have been disabled, and needs s3:ListBucket, s3:GetObject, s3:PutObject and ' +
      's3:DeleteObject',
  ],
]);

const REASONS = new Map([
  ['RequestTimeTooSkewed', WRONG_CLOCK],
  ['ExpiredRequest', WRONG_CLOCK],
  ['InvalidObjectState', 'an object is in archival storage. Restore it, and keep lifecycle rules off this prefix'],
  ['SecondLevelDomainForbidden', VIRTUAL],
  ['PathStyleDomainForbidden', VIRTUAL],
  ['ObjectLockedByBucketPolicy', LOCKED],
  ['NotEntitled', "the account has no subscription to this service. Check it on the service's site"],
  ['CapExceeded', "the account has reached its cap on downloads or requests. Raise it on the service's site"],
]);

/** Garage and Backblaze B2 answer AccessDenied to all of these, and give the cause only in words. */
const CODES_IN_WORDS: readonly (readonly [RegExp, string])[] = [
  [/storage cap exceeded|quota is reached/i, 'QuotaExceeded'],
  [/cap exceeded/i, 'CapExceeded'],
  [/invalid signature/i, 'SignatureDoesNotMatch'],
  [/no such key/i, 'InvalidAccessKeyId'],
];

/** Why a certificate may be refused although its authority is trusted. */
const CERTIFICATE_PROBLEMS = new Map([
  ['CERT_HAS_EXPIRED', "has expired. Renew it, or check this machine's clock"],
  ['CERT_NOT_YET_VALID', "is not valid yet. Check this machine's clock"],
  ['ERR_TLS_CERT_ALTNAME_INVALID', 'is for another name. Check the endpoint, or set YORE_S3_ADDRESSING=path'],
]);

const NETWORK_REASONS = new Map([
  ['ETIMEDOUT', 'timed out'],
  ['ECONNREFUSED', 'refused the connection'],
  ['ECONNRESET', 'broke the connection'],
  ['EPIPE', 'broke the connection'],
  ['ENOTFOUND', 'is not a known host'],
  ['EAI_AGAIN', 'could not be looked up'],
  ['EPROTO', 'does not speak the protocol that its URL names, such as https'],
]);

/** The service lacks something that a request asks for. Of all that yore asks, only a condition is ever lacking. */
export class NotImplemented extends YoreError {
  constructor(url: string) {
    super('REMOTE_REFUSED', `Cannot use ${url}: a request is not implemented. Most likely ${NO_CONDITIONS}.`);
  }
}

export function refused(url: string, reason: string): YoreError {
  return new YoreError('REMOTE_REFUSED', `Cannot use ${url}: ${reason}.`);
}

export function unreachable(url: string, reason: string): YoreError {
  return new YoreError('UNREACHABLE', `Cannot reach ${url}: ${reason}.`);
}

function certificateProblem(code: string, { unreadable }: Route): string {
  const wayOut = unreadable
    ? `${unreadable}, which should hold its authority's certificate, cannot be read`
    : `For a private authority, set AWS_CA_BUNDLE to a file with its certificate. ${RENEW}`;
  return CERTIFICATE_PROBLEMS.get(code) ?? `is not trusted (${code}). ${wayOut}`;
}

export function networkFailure(url: string, host: string, route: Route, error: unknown): YoreError {
  const proxyAdvice = `Check HTTPS_PROXY, HTTP_PROXY and NO_PROXY. ${RENEW}`;
  if (error instanceof ProxyRefusal) {
    const proxy = `the proxy ${route.proxyHost ?? `at ${host}`}`;
    if (error.status === PROXY_WANTS_PASSWORD)
      return refused(url, `${proxy} wants another user or password. ${proxyAdvice}`);
    return unreachable(url, `${proxy} does not connect to ${host} (HTTP ${error.status}). ${proxyAdvice}`);
  }
  const code = codeOf(error) ?? 'no code';
  // Not a refusal, since a hotel's network does this until one signs in.
  if (/CERT|SIGNATURE|INVALID_CA/.test(code))
    return unreachable(url, `the certificate of ${host} ${certificateProblem(code, route)}`);
  const reason = NETWORK_REASONS.get(code) ?? `gave no proper answer (${code})`;
  if (route.proxyHost) return unreachable(url, `the proxy ${route.proxyHost} ${reason}. ${proxyAdvice}`);
  return unreachable(url, `${host} ${reason}. Check the network and the endpoint`);
}

/** Says where new keys must go to take effect. */
function keyAdvice({ profile, sessionToken }: S3Access): string {
  if (profile) return `Check the profile "${profile.name}" in ${profile.credentialsFile}, which is read at each try`;
  return `Set AWS_ACCESS_KEY_ID${sessionToken && ', AWS_SESSION_TOKEN'} and AWS_SECRET_ACCESS_KEY. ${RENEW}`;
}

function codeIn({ code, message }: Complaint): string {
  return (code === 'AccessDenied' && CODES_IN_WORDS.find(([words]) => words.test(message))?.[1]) || code;
}

/** Passes on a word from the service only if it is short, plain and none of our keys. */
function fitToShow(word: string, { keyId, secret, sessionToken }: S3Access): string {
  const isKey = [keyId, secret, sessionToken].some((key) => key !== '' && word.includes(key));
  return /^[\w.-]{1,48}$/.test(word) && !isKey ? word : '';
}

/** The error for a failed answer. Its code is UNREACHABLE exactly if the request is worth making again. */
export function failureOf(url: string, access: S3Access, { status, headers, body }: Answer): YoreError {
  const complaint = parseComplaint(body);
  const [code, { region }] = [codeIn(complaint), complaint];
  if (KEY_PROBLEMS.has(code)) return refused(url, `${KEY_PROBLEMS.get(code)}. ${keyAdvice(access)}`);
  const reason = REASONS.get(code);
  if (reason) return refused(url, reason);
  if (code === 'NoSuchBucket') {
    return refused(
      url,
      `there is no bucket "${parseS3Url(url).bucket}". Create it, or check its name and the endpoint`,
    );
  }
  if (status === NOT_IMPLEMENTED || code === 'NotImplemented') return new NotImplemented(url);
  if (status === INSUFFICIENT_STORAGE || ['QuotaExceeded', 'storage_cap_exceeded'].includes(code)) {
    const advice = "Make room there, or drop history with 'yore prune' or 'yore purge'.";
    return new RemoteFull(`Cannot write to ${url}: the service has no room left, or the quota is used up.\n${advice}`);
  }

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
