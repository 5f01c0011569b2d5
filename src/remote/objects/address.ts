/**
 * Parses a remote's address as the user types it, and opens its `Objects`. No message here repeats the text, which may
 * hold a password.
 */
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { YoreError } from '../../errors.js';
import type { Address, Backend } from './objects.js';

const S3 = 's3://';
const FORMS = 'A remote is a folder, a file:// URL or s3://bucket/prefix.';
const KEYS = 'AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';
/** S3 allows a key 1,024 bytes, and our names need some. */
const MAX_PREFIX_BYTES = 768;

function usage(message: string): YoreError {
  return new YoreError('USAGE', message);
}

/** The prefix is taken as it stands, with no percent-decoding, as the AWS command line takes it. */
function normalS3(rest: string): string {
  const [bucket = '', ...segments] = rest.split('/');
  if (!/^[a-z0-9][\w.-]{1,253}[a-z0-9]$/i.test(bucket)) {
    throw usage('An S3 remote is s3://bucket/prefix, with a valid bucket name. A host goes in AWS_ENDPOINT_URL.');
  }
  const prefix = segments.filter((part) => part !== '');
  // HTTP would resolve the dots, and XML cannot list control characters.
  if (prefix.some((part) => /^\.\.?$|[\p{Cc}\p{Cs}]/u.test(part))) {
    throw usage('An S3 prefix cannot hold control characters, or "." or ".." between slashes.');
  }
  if (Buffer.byteLength(prefix.join('/')) > MAX_PREFIX_BYTES) {
    throw usage(`An S3 prefix can be at most ${MAX_PREFIX_BYTES} bytes long.`);
  }
  return S3 + [bucket, ...prefix].join('/');
}

function normalFile(text: string): string {
  try {
    if (!/[?#]|%00/.test(text)) return resolve(fileURLToPath(text));
  } catch {
    // Node's own error is dropped, because it repeats the text.
  }
  throw usage('A file URL is file:///absolute/path, with no host, query or fragment. A plain path will do too.');
}

/** The canonical form of a remote's address: an absolute path, or `s3://bucket/prefix`. */
export function normalUrl(text: string): string {
  if (text === '' || text.includes('\0')) throw usage(FORMS);
  const [, scheme, rest = ''] = /^([a-z][a-z0-9+.-]*):\/\/(.*)$/is.exec(text) ?? [];
  if (scheme === undefined) {
    if (!/^[^/]*:/.test(text)) return resolve(text);
    throw usage(
      `${FORMS} To use another host's folder, mount it. Put ./ before a folder that has a colon in its name.`,
    );
  }
  // A secret may itself hold slashes.
  if (/^[^/]*(@|:.*@)/s.test(rest)) {
    throw usage(`A remote's URL must not hold a user or a password. S3 keys go in ${KEYS}.`);
  }
  if (scheme.toLowerCase() === 's3') return normalS3(rest);
  if (scheme.toLowerCase() === 'file') return normalFile(text);
  throw usage(`${FORMS} The address of an S3 service goes in AWS_ENDPOINT_URL.`);
}

/** Takes an S3 remote's settings from `env` and from AWS's shared files. No metadata service is ever asked. */
export async function parseAddress(text: string, env: NodeJS.ProcessEnv): Promise<Address> {
  const url = normalUrl(text);
  if (!url.startsWith(S3)) return { url };
  return { url, s3: await (await import('./s3-settings.js')).accessIn(url, env) };
}

/** Makes no call to the remote. */
export async function openObjects({ url, s3, condition }: Address): Promise<Backend> {
  if (!url.startsWith(S3)) return new (await import('./folder.js')).FolderObjects(url, undefined, condition);
  if (!s3) throw usage(`${url} needs keys. Set ${KEYS}.`);
  const [{ S3Objects }, { withCurrentKeys }] = await Promise.all([import('./s3.js'), import('./s3-profiles.js')]);
  return new S3Objects(url, await withCurrentKeys(s3), { condition });
}
