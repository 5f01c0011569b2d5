/** Where a bucket's requests go. */
import type { S3Access } from './objects.js';

export interface S3Location {
  readonly bucket: string;
  /** Empty, or with a slash at its end. */
  readonly prefix: string;
}

export function parseS3Url(url: string): S3Location {
  const [bucket = '', ...segments] = url.slice('s3://'.length).split('/');
  return { bucket, prefix: segments.map((part) => `${part}/`).join('') };
}

/** Percent-encodes as the signature does, so that what is sent and what is signed cannot differ. */
function encode(text: string): string {
  return encodeURIComponent(text).replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}

function bucketUrl({ endpoint, region }: S3Access, bucket: string): string {
  if (endpoint) return `${endpoint.replace(/\/+$/, '')}/${bucket}`;
  const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
  // AWS's certificate covers one label before the host, so a bucket with a dot goes in the path.
  return /^[a-z0-9-]{3,63}$/.test(bucket) ? `https://${bucket}.${host}` : `https://${host}/${bucket}`;
}

/** An empty `key` stands for the bucket itself. */
export function requestUrl(access: S3Access, bucket: string, key: string, query: Record<string, string> = {}): URL {
  const path = key && `/${key.split('/').map(encode).join('/')}`;
  const pairs = Object.entries(query).map(([name, value]) => `${name}=${encode(value)}`);
  return new URL(bucketUrl(access, bucket) + path + (pairs.length > 0 ? `?${pairs.join('&')}` : ''));
}
