/** Where a bucket's requests go. */
import type { S3Access } from './objects.js';

/** The services that want a bucket in the host's name: AWS prefers that, and Alibaba and Tencent refuse a path. */
const VIRTUAL_HOSTS =
  /^s3[.-](.+\.)?amazonaws\.com(\.cn)?$|^(s3\.)?oss-[^.]+\.aliyuncs\.com$|^cos\.[^.]+\.myqcloud\.com$/;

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

/** Whether a bucket can go before a host's name. An IP address has no such names. */
export function canBeVirtual(bucket: string, { hostname }: URL): boolean {
  return /^[a-z0-9-]+(\.[a-z0-9-]+)*$/.test(bucket) && !/^\[|^[\d.]+$/.test(hostname);
}

export function serviceUrl({ endpoint, region }: S3Access): URL {
  return new URL(endpoint || `https://s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`);
}

function bucketUrl(access: S3Access, bucket: string): string {
  const service = serviceUrl(access);
  const { protocol, host, hostname, pathname } = service;
  // A service's certificate covers one label before the host, so a bucket with a dot goes in the path.
  const isPreferred = VIRTUAL_HOSTS.test(hostname) && /^[^.]{3,63}$/.test(bucket);
  const isVirtual =
    (access.addressing ? access.addressing === 'virtual' : isPreferred) && canBeVirtual(bucket, service);
  const path = pathname.replace(/\/+$/, '');
  return isVirtual ? `${protocol}//${bucket}.${host}${path}` : `${protocol}//${host}${path}/${bucket}`;
}

/** An empty `key` stands for the bucket itself. */
export function requestUrl(access: S3Access, bucket: string, key: string, query: Record<string, string> = {}): URL {
  const path = key && `/${key.split('/').map(encode).join('/')}`;
  const pairs = Object.entries(query).map(([name, value]) => `${name}=${encode(value)}`);
  return new URL(bucketUrl(access, bucket) + path + (pairs.length > 0 ? `?${pairs.join('&')}` : ''));
}
