/** Nothing here makes a request. */
import { resolve } from 'node:path';
import { inspect } from 'node:util';
import { expect, test } from 'vitest';
import { normalUrl, parseAddress } from '../../../src/remote/objects/address.js';
import { requestUrl } from '../../../src/remote/objects/s3-urls.js';

const KEYS = { AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'hunter2' };

function expectUsage(text: string, env: NodeJS.ProcessEnv, message: RegExp) {
  let failure: unknown;
  try {
    parseAddress(text, env);
  } catch (error) {
    failure = error;
  }
  expect(failure).toMatchObject({ code: 'USAGE', message: expect.stringMatching(message) });
  expect(inspect(failure)).not.toContain('hunter2');
}

test.for([
  ['backup', resolve('backup')],
  ['./a:b', resolve('a:b')],
  ['/mnt//disk/../b/', '/mnt/b'],
  ['file:///mnt/a%20b/', '/mnt/a b'],
  ['file://localhost/mnt', '/mnt'],
  ['s3://bucket/', 's3://bucket'],
  ['S3://bucket//a b/%41@/', 's3://bucket/a b/%41@'],
] as const)('%s has one spelling', ([text, url]) => {
  expect(normalUrl(text)).toBe(url);
  expect(normalUrl(url)).toBe(url);
  expect(parseAddress(text, KEYS).url).toBe(url);
});

test.for([
  ['', /A remote is/],
  ['https://example.invalid/bucket', /AWS_ENDPOINT_URL/],
  ['host:path', /mount it/],
  ['me:hunter2@host:path', /mount it/],
  ['s3://id:hunter2@bucket/a', /password/],
  ['s3://id:hunter2/more@bucket', /password/],
  ['sftp://me:hunter2@host', /password/],
  ['s3://', /bucket name/],
  ['s3://host:9000/bucket', /AWS_ENDPOINT_URL/],
  ['s3://bucket/a/../b', /prefix/],
  ['s3://bucket/a\nb', /prefix/],
  [`s3://bucket/${'a'.repeat(800)}`, /at most/],
  ['file://host/path', /no host/],
  ['file:///path?hunter2', /query/],
] as const)('address %# is refused without being repeated', ([text, message]) => expectUsage(text, KEYS, message));

test.for([
  [{ AWS_SECRET_ACCESS_KEY: '' }, /needs keys/],
  [{ AWS_ACCESS_KEY_ID: undefined }, /needs keys/],
  [{ AWS_SESSION_TOKEN: 'hunter2\nmore' }, /AWS_SESSION_TOKEN/],
  [{ AWS_REGION: 'example.invalid/' }, /AWS_REGION/],
  [{ AWS_ENDPOINT_URL: 'localhost:9000' }, /must be like/],
  [{ AWS_ENDPOINT_URL: 'http://me:hunter2@localhost' }, /password/],
] as const)('environment %# is refused', ([env, message]) => expectUsage('s3://bucket', { ...KEYS, ...env }, message));

test('a folder takes no keys', () => {
  expect(parseAddress('/mnt', KEYS)).toEqual({ url: '/mnt' });
});

test('the more specific variable wins', () => {
  const general = { ...KEYS, AWS_DEFAULT_REGION: 'one', AWS_ENDPOINT_URL: 'http://127.0.0.1:1/' };
  const specific = { ...general, AWS_REGION: 'two', AWS_ENDPOINT_URL_S3: 'http://127.0.0.1:2', AWS_SESSION_TOKEN: 't' };
  expect([KEYS, general, specific].map((env) => parseAddress('s3://bucket', env).s3)).toEqual([
    { keyId: 'id', secret: 'hunter2', region: 'us-east-1', endpoint: '', sessionToken: '' },
    { keyId: 'id', secret: 'hunter2', region: 'one', endpoint: 'http://127.0.0.1:1', sessionToken: '' },
    { keyId: 'id', secret: 'hunter2', region: 'two', endpoint: 'http://127.0.0.1:2', sessionToken: 't' },
  ]);
});

test.for([
  [{}, 'bucket', 'https://bucket.s3.us-east-1.amazonaws.com/a%20b/c%2B'],
  [{ AWS_REGION: 'eu-west-1' }, 'my.bucket', 'https://s3.eu-west-1.amazonaws.com/my.bucket/a%20b/c%2B'],
  [{ AWS_REGION: 'cn-north-1' }, 'bucket', 'https://bucket.s3.cn-north-1.amazonaws.com.cn/a%20b/c%2B'],
  [{ AWS_ENDPOINT_URL: 'http://127.0.0.1:1/s3/' }, 'bucket', 'http://127.0.0.1:1/s3/bucket/a%20b/c%2B'],
] as const)('with %j, %s is at %s', ([env, bucket, url]) => {
  const { s3 } = parseAddress(`s3://${bucket}`, { ...KEYS, ...env });
  expect(requestUrl(s3!, bucket, 'a b/c+').href).toBe(url);
});
