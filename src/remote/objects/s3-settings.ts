/**
 * Finds how to reach a bucket as the AWS command line does: a variable comes before the profile's setting. No message
 * here repeats a value that may hold a secret.
 */
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { YoreError } from '../../errors.js';
import { proxyFor } from './http-proxy.js';
import type { Profile, S3Access } from './objects.js';
import {
  type AccessKeys,
  chosenProfile,
  indirectSetting,
  keysIn,
  type ProfileSettings,
  readProfile,
} from './s3-profiles.js';
import { canBeVirtual, parseS3Url, requestUrl, serviceUrl } from './s3-urls.js';

const KEYS = 'AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';

function usage(message: string): YoreError {
  return new YoreError('USAGE', message);
}

/** The first of these variables or settings that is set, or ''. */
function first(values: ProfileSettings, ...names: string[]): string {
  for (const name of names) {
    const value = values[name]?.trim();
    if (!value) continue;
    if (!/^[ -~]+$/.test(value)) throw usage(`${name} may hold only printable ASCII.`);
    return value;
  }
  return '';
}

function normalEndpoint(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (text.includes('@')) throw usage(`The S3 endpoint must not hold a user or a password. Keys go in ${KEYS}.`);
  if (!url || !['http:', 'https:'].includes(url.protocol) || url.search || url.hash) {
    throw usage("AWS_ENDPOINT_URL, or a profile's endpoint_url, must be like https://host or http://host:port.");
  }
  return url.origin + url.pathname.replace(/\/+$/, '');
}

function keysFrom(
  env: NodeJS.ProcessEnv,
  profile: Profile,
  settings: ProfileSettings | undefined,
): AccessKeys & Pick<S3Access, 'profile'> {
  const [keyId, secret] = [first(env, 'AWS_ACCESS_KEY_ID'), first(env, 'AWS_SECRET_ACCESS_KEY')];
  if (keyId && secret) return { keyId, secret, sessionToken: first(env, 'AWS_SESSION_TOKEN') };
  if (keyId || secret) throw usage(`An S3 remote needs keys. Set both of ${KEYS}.`);
  const keys = settings && keysIn(settings);
  if (keys) return { ...keys, profile };
  const indirect = settings && indirectSetting(settings);
  if (indirect) {
    const advice =
      "Give it a profile that holds keys, or set the variables that 'aws configure export-credentials' prints.";
    throw usage(`The profile "${profile.name}" gets its keys by ${indirect}, which yore does not follow.\n${advice}`);
  }
  const lack = `${profile.credentialsFile} has none for the profile "${profile.name}"`;
  throw usage(`An S3 remote needs keys, and ${lack}.\nSet ${KEYS}, or AWS_PROFILE.`);
}

async function hasCertificate(file: string): Promise<boolean> {
  return /-----BEGIN (TRUSTED )?CERTIFICATE-----/.test(await readFile(file, 'utf8').catch(() => ''));
}

async function caFilesFrom(env: NodeJS.ProcessEnv, settings: ProfileSettings): Promise<string[]> {
  const [bundle, extra] = [env.AWS_CA_BUNDLE || settings.ca_bundle, env.NODE_EXTRA_CA_CERTS];
  if (bundle && !(await hasCertificate(bundle)))
    throw usage(`AWS_CA_BUNDLE or ca_bundle names ${bundle}, which is not a readable file of PEM certificates.`);
  return [bundle, extra && (await hasCertificate(extra)) && extra].flatMap((file) => (file ? [resolve(file)] : []));
}

function addressingFrom(env: NodeJS.ProcessEnv, settings: ProfileSettings): string {
  const style = first(env, 'YORE_S3_ADDRESSING') || first(settings, 's3.addressing_style');
  if (['', 'auto', 'path', 'virtual'].includes(style)) return style === 'auto' ? '' : style;
  throw usage("YORE_S3_ADDRESSING, or a profile's addressing_style, must be auto, path or virtual.");
}

/** An empty `endpoint` stands for AWS itself, and an empty `sessionToken` for none. */
export async function accessIn(url: string, env: NodeJS.ProcessEnv): Promise<S3Access> {
  const profile = chosenProfile(env);
  const found = await readProfile(profile);
  const [keys, settings] = [keysFrom(env, profile, found), found ?? {}];
  const region = first(env, 'AWS_REGION', 'AWS_DEFAULT_REGION') || first(settings, 'region') || 'us-east-1';
  // The region becomes part of a host name.
  if (!/^[\w-]{1,63}$/.test(region)) throw usage("AWS_REGION, or a profile's region, must be a name like eu-west-1.");
  const endpoint =
    first(env, 'AWS_ENDPOINT_URL_S3', 'AWS_ENDPOINT_URL') || first(settings, 's3.endpoint_url', 'endpoint_url');
  const addressing = addressingFrom(env, settings);
  const access = { ...keys, region, endpoint: endpoint && normalEndpoint(endpoint), addressing };
  const { bucket } = parseS3Url(url);
  // A profile's style is for all of its buckets, so there one that cannot be in a host's name goes in the path.
  if (first(env, 'YORE_S3_ADDRESSING') === 'virtual' && !canBeVirtual(bucket, serviceUrl(access)))
    throw usage(
      'YORE_S3_ADDRESSING=virtual needs a bucket named in lower case, and an endpoint that is no IP address.',
    );
  return { ...access, proxy: proxyFor(requestUrl(access, bucket, ''), env), caFiles: await caFilesFrom(env, settings) };
}
