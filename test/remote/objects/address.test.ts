/** Nothing here makes a request. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { normalUrl, parseAddress } from '../../../src/remote/objects/address.js';
import { requestUrl } from '../../../src/remote/objects/s3-urls.js';
import { temporaryFolder } from '../../support/stores.js';

const KEYS = { AWS_ACCESS_KEY_ID: 'id', AWS_SECRET_ACCESS_KEY: 'hunter2' };

const accessWith = async (env: NodeJS.ProcessEnv) => (await parseAddress('s3://bucket', env)).s3!;

async function expectUsage(text: string, env: NodeJS.ProcessEnv, message: RegExp) {
  const failure = await parseAddress(text, env).catch((error: unknown) => error);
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
] as const)('%s has one spelling', async ([text, url]) => {
  expect(normalUrl(text)).toBe(url);
  expect(normalUrl(url)).toBe(url);
  expect((await parseAddress(text, KEYS)).url).toBe(url);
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
  [{ HTTPS_PROXY: 'socks5://me:hunter2@127.0.0.1:1' }, /HTTPS_PROXY must be like/],
  [{ https_proxy: 'http://me:hunter2%@127.0.0.1:1' }, /HTTPS_PROXY must be like/],
  [{ AWS_CA_BUNDLE: '/dev/null' }, /PEM certificates/],
  [{ YORE_S3_ADDRESSING: 'dns' }, /auto, path or virtual/],
  [{ YORE_S3_ADDRESSING: 'virtual', AWS_ENDPOINT_URL: 'http://127.0.0.1:1' }, /no IP address/],
] as const)('environment %# is refused', ([env, message]) => expectUsage('s3://bucket', { ...KEYS, ...env }, message));

test('a folder takes no keys', async () => {
  expect(await parseAddress('/mnt', KEYS)).toEqual({ url: '/mnt' });
});

test('the more specific variable wins', async () => {
  const general = { ...KEYS, AWS_DEFAULT_REGION: 'one', AWS_ENDPOINT_URL: 'http://127.0.0.1:1/' };
  const specific = { ...general, AWS_REGION: 'two', AWS_ENDPOINT_URL_S3: 'http://127.0.0.1:2', AWS_SESSION_TOKEN: 't' };
  expect(await Promise.all([KEYS, general, specific].map(accessWith))).toMatchObject([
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
  [
    { AWS_ENDPOINT_URL: 'https://s3.dualstack.eu-west-1.amazonaws.com' },
    'bucket',
    'https://bucket.s3.dualstack.eu-west-1.amazonaws.com/a%20b/c%2B',
  ],
  [{ YORE_S3_ADDRESSING: 'path' }, 'bucket', 'https://s3.us-east-1.amazonaws.com/bucket/a%20b/c%2B'],
  [
    { AWS_ENDPOINT_URL: 'http://localhost:1', YORE_S3_ADDRESSING: 'virtual' },
    'a.b',
    'http://a.b.localhost:1/a%20b/c%2B',
  ],
] as const)('with %j, %s is at %s', async ([env, bucket, url]) => {
  const { s3 } = await parseAddress(`s3://${bucket}`, { ...KEYS, ...env });
  expect(requestUrl(s3!, bucket, 'a b/c+').href).toBe(url);
});

test.for([
  ['https://s3.localhost', '', true],
  ['https://s3.localhost', '*', false],
  ['https://s3.localhost', 'other, LocalHost', false],
  ['https://s3.localhost', '.localhost', false],
  ['https://s3.localhost', '*.localhost:443', false],
  ['https://s3.localhost', 'localhost:80,host', true],
  ['https://127.0.0.1:1', '127.0.0.0/8', false],
  ['https://127.0.0.1:1', '127.1.0.0/16,0.1,127.0.0.0/99,::1/128', true],
  ['https://[::1]:1', '::1', false],
  ['https://[::1]:1', '[::1]:1', false],
] as const)('%s with NO_PROXY=%s uses the proxy: %s', async ([endpoint, exceptions, isUsed]) => {
  const proxies = { HTTPS_PROXY: '127.0.0.1:2', HTTP_PROXY: '127.0.0.1:3', NO_PROXY: exceptions };
  const { proxy } = await accessWith({ ...KEYS, ...proxies, AWS_ENDPOINT_URL: endpoint });
  expect(proxy).toBe(isUsed ? 'http://127.0.0.1:2' : 'DIRECT');
});

describe('profiles', () => {
  const FILES = {
    credentials: `[default]
aws_access_key_id = id
aws_secret_access_key = hunter2#1 ; a comment
[work]
aws_access_key_id=work-id
aws_secret_access_key=hunter2
aws_session_token=token`,
    config: `[default]
endpoint_url = http://127.0.0.1:1
aws_session_token = of other keys
[profile work]
region = eu-west-1
endpoint_url = http://127.0.0.1:2
services = mine
s3 =
  addressing_style = virtual
[services mine]
s3 =
  endpoint_url = http://localhost:3
sqs =
  endpoint_url = http://127.0.0.1:4
[profile role]
role_arn = a-role
aws_access_key_id = id
aws_secret_access_key = hunter2`,
  };

  function home() {
    const HOME = temporaryFolder();
    mkdirSync(join(HOME, '.aws'));
    for (const [name, text] of Object.entries(FILES)) writeFileSync(join(HOME, '.aws', name), text);
    return { HOME };
  }

  test('the default one serves if no variable says otherwise', async () => {
    expect(await accessWith(home())).toMatchObject({
      ...{ keyId: 'id', secret: 'hunter2#1', sessionToken: '', endpoint: 'http://127.0.0.1:1' },
      profile: { name: 'default' },
    });
  });

  test('a named one has its own keys, region, style and endpoint for S3', async () => {
    expect(await accessWith({ ...home(), AWS_PROFILE: 'work' })).toMatchObject({
      ...{ keyId: 'work-id', sessionToken: 'token', region: 'eu-west-1' },
      ...{ endpoint: 'http://localhost:3', addressing: 'virtual' },
    });
  });

  test("variables come first, and their keys are never replaced by a profile's", async () => {
    const access = await accessWith({
      ...home(),
      ...KEYS,
      AWS_PROFILE: 'work',
      AWS_ENDPOINT_URL: 'http://127.0.0.1:5',
    });
    expect(access).toMatchObject({
      keyId: 'id',
      sessionToken: '',
      region: 'eu-west-1',
      endpoint: 'http://127.0.0.1:5',
    });
    expect(access.profile).toBeUndefined();
  });

  test.for([
    ['role', /by role_arn, which yore does not follow/],
    ['typo', /credentials has none for the profile "typo"/],
  ] as const)('%s is refused', ([name, message]) =>
    expectUsage('s3://bucket', { ...home(), AWS_PROFILE: name }, message),
  );
});
