/** The S3 back end against a loopback server that misbehaves to order. */
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MAX_OBJECT_BYTES } from '../../../src/remote/objects/names.js';
import type { Timing } from '../../../src/remote/objects/s3-client.js';
import { S3Objects } from '../../../src/remote/objects/s3.js';
import { freePorts } from '../../support/ceph.js';
import { failing, listed } from '../../support/objects-conformance.js';
import { noise } from '../../support/stores.js';

type Reply = (response: ServerResponse) => void;

const KEYS = { region: 'us-east-1', keyId: 'key-id', secret: 'hunter2', sessionToken: 'token2', proxy: 'DIRECT' };
const BYTES = Buffer.from('0123456789');

function client(port: number, timing?: Partial<Timing>, keys = KEYS) {
  const objects = new S3Objects('s3://bucket/p', { ...keys, endpoint: `http://127.0.0.1:${port}` }, timing);
  onTestFinished(() => objects.close());
  return objects;
}

/** Gives the replies in order, and then the last one again and again. */
async function serve(replies: Reply[], timing?: Partial<Timing>) {
  const requests: IncomingMessage[] = [];
  const server = createServer((request, response) => {
    const next = replies[requests.push(request) - 1] ?? replies.at(-1)!;
    request.resume().on('end', () => next(response));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  return { server, port, requests, objects: client(port, { backoffMs: 1, ...timing }) };
}

function reply(status: number, body: string | Buffer = '', headers = {}): Reply {
  return (response) => response.writeHead(status, headers).end(body);
}

/** Like AWS, it quotes the token back. */
function complain(status: number, code: string, more = '', headers = {}): Reply {
  return reply(status, `<Error><Code>${code}</Code><Message>${KEYS.sessionToken}</Message>${more}</Error>`, headers);
}

function page(keys: string[], truncated = false, token = ''): Reply {
  const contents = keys.map((key) => `<Contents><Key>${key}</Key><Size>1</Size></Contents>`).join('');
  const next = `<IsTruncated>${truncated}</IsTruncated><NextContinuationToken>${token}</NextContinuationToken>`;
  return reply(200, `<ListBucketResult>${next}${contents}</ListBucketResult>`);
}

/** Sends `count` pieces, one every `everyMs`, and never says how many there will be. */
function drip(status: number, piece: Buffer, everyMs: number, count: number): Reply {
  return (response) => {
    let sent = 0;
    response.writeHead(status);
    const timer = setInterval(() => (sent++ < count ? response.write(piece) : response.end()), everyMs);
    response.on('close', () => clearInterval(timer));
  };
}

const stored = reply(200, '', { etag: '"1"' });
const silence: Reply = () => {};
const hangUp: Reply = (response) => response.destroy();
const cutShort: Reply = (response) =>
  response.writeHead(200, { 'content-length': 10 }).write('01', () => response.destroy());

describe('trying again', () => {
  test.for([
    ['500', complain(500, 'InternalError')],
    ["a proxy's 502", reply(502, '<html>')],
    ['SlowDown', complain(503, 'SlowDown')],
    ['429', reply(429)],
    ['a conflict', complain(409, 'ConditionalRequestConflict')],
    ['a conflict by another name', complain(409, 'ConcurrentModification')],
    ['RequestTimeout', complain(400, 'RequestTimeout')],
    ['a broken connection', hangUp],
    ['half an answer', cutShort],
    ['a sign-in page', reply(200, '<html>')],
  ] as const)('follows %s, five times at most', async ([, failure]) => {
    const { objects, requests } = await serve([failure, failure, stored, failure]);
    expect(await objects.create('log/a', BYTES)).toBe(true);
    await expect(objects.create('log/b', BYTES)).rejects.toMatchObject(failing('UNREACHABLE'));
    expect(requests.map(({ headers }) => headers['if-none-match'])).toEqual(Array(3 + 5).fill('*'));
  });

  test('a refused connection fails after a few seconds of waiting', async () => {
    const [port] = await freePorts(1);
    const started = performance.now();
    await expect(client(port!).read('config')).rejects.toMatchObject(failing('UNREACHABLE', /refused the connection/));
    expect(performance.now() - started).toBeGreaterThan(1400);
  });

  test.for([silence, reply(500)])('closing ends a call that waits (%#)', async (answer) => {
    const { objects, requests } = await serve([answer], { backoffMs: 600_000, stallMs: 600_000 });
    const reading = objects.read('config');
    await expect.poll(() => requests.length).toBe(1);
    objects.close();
    await expect(reading).rejects.toMatchObject(failing('ECANCELED'));
    await expect.poll(() => requests[0]!.socket.destroyed).toBe(true);
  });
});

describe('time', () => {
  test.for([silence, drip(200, Buffer.of(0), 20, 10_000)])('silence or a trickle times out (%#)', async (answer) => {
    const { objects, requests } = await serve([answer], { stallMs: 200 });
    await expect(objects.read('config')).rejects.toMatchObject(failing('UNREACHABLE', /timed out/));
    expect(requests.length).toBeLessThanOrEqual(2);
  });

  test('an object that keeps coming has as long as it needs', async () => {
    const { objects } = await serve([drip(200, noise(20_000), 50, 50)], { stallMs: 1000 });
    expect((await objects.read('packs/a'))?.length).toBe(1_000_000);
  });

  test('a large upload goes ahead if it is never asked for', async () => {
    const { objects, server } = await serve([stored]);
    server.on('checkContinue', (request, response) => server.emit('request', request, response));
    expect(await objects.create('packs/a', noise(1_000_000))).toBe(true);
  });
});

describe('refusals', () => {
  test.for([
    [/secret key is wrong/, complain(403, 'SignatureDoesNotMatch')],
    [/does not know the key id/, complain(403, 'InvalidAccessKeyId')],
    [/access is denied/, complain(403, 'AccessDenied')],
    [/no bucket "bucket"/, complain(404, 'NoSuchBucket')],
    [/Set the clock/, complain(403, 'RequestTimeTooSkewed')],
    [/token has expired/, complain(400, 'ExpiredToken')],
    [/AWS_REGION=eu-west-1/, complain(400, 'AuthorizationHeaderMalformed', '<Region>eu-west-1</Region>')],
    [/AWS_REGION=eu-west-2/, complain(301, 'PermanentRedirect', '', { 'x-amz-bucket-region': 'eu-west-2' })],
    [/Check AWS_REGION/, complain(301, 'PermanentRedirect')],
    [/YORE_S3_ADDRESSING=virtual/, complain(403, 'SecondLevelDomainForbidden')],
    [/retention rule/, complain(403, 'ObjectLockedByBucketPolicy')],
    [/no room left/, reply(507)],
    [/redirects/, reply(307, '', { location: '/elsewhere' })],
    [/conditional writes/, complain(501, 'NotImplemented')],
    [/not that of an S3 service/, reply(404, '<html>Not found</html>')],
    [/\(HTTP 400 Novel\)/, complain(400, 'Novel')],
    [/\(HTTP 400\)/, complain(400, KEYS.sessionToken)],
    [/\(HTTP 400\)/, complain(400, 'two\nlines')],
  ] as const)('%s is said at once, with no secret', async ([message, answer]) => {
    const { objects, requests } = await serve([answer]);
    const calls = [
      objects.read('log/a'),
      objects.create('log/a', BYTES),
      objects.remove('log/a'),
      listed(objects, 'log'),
    ];
    for (const error of await Promise.all(calls.map((call) => call.catch((error: unknown) => error)))) {
      expect(error).toMatchObject(failing('REMOTE_REFUSED', message));
      expect(inspect(error)).not.toMatch(/hunter2|token2/);
    }
    expect(requests.map(({ headers }) => headers['x-amz-security-token'])).toEqual(Array(4).fill('token2'));
  });

  test('a token that no header can hold is not repeated', async () => {
    const { port } = await serve([stored]);
    const objects = client(port, {}, { ...KEYS, sessionToken: 'token2\nmore' });
    await expect(objects.read('config')).rejects.toMatchObject(failing('REMOTE_REFUSED', /^(?!.*token2).*keys/s));
  });
});

describe('untrusted answers', () => {
  const MEBIBYTE = Buffer.alloc(1024 * 1024);

  test.for([reply(200, '', { 'content-length': MAX_OBJECT_BYTES + 1 }), drip(200, MEBIBYTE, 1, 300)])(
    'an object that is too large is refused (%#)',
    async (answer) => {
      const { objects } = await serve([answer]);
      await expect(objects.read('packs/a')).rejects.toMatchObject(failing('REMOTE_REFUSED', /larger/));
    },
  );

  test('a body that comes byte by byte is put together', async () => {
    const bytes = noise(10_000);
    const byteByByte: Reply = (response) => {
      for (const byte of bytes) response.write(Buffer.of(byte));
      response.end();
    };
    const { objects } = await serve([byteByByte]);
    expect(await objects.read('packs/a')).toEqual(bytes);
  });

  test('a server that ignores a range still gives the right bytes', async () => {
    const { objects } = await serve([reply(200, BYTES)]);
    expect(await objects.read('packs/a', { offset: 2, length: 3 })).toEqual(Buffer.from('234'));
  });

  test.for([
    ['012', 'bytes 0-2/10'],
    ['23', 'bytes 2-3/10'],
    ['23', 'bytes 2-4/5'],
    ['2345', 'bytes 2-5/10'],
    ['234', 'nonsense'],
  ] as const)('%s as %s is not taken for bytes 2 to 4', async ([body, range]) => {
    const { objects } = await serve([reply(206, body, { 'content-range': range })]);
    const reading = objects.read('packs/a', { offset: 2, length: 3 });
    await expect(reading).rejects.toMatchObject(failing('UNREACHABLE', /another part/));
  });

  test.for([
    ['nothing', reply(200)],
    ['a web page', reply(200, '<html></html>')],
    ['half a listing', reply(200, '<ListBucketResult><IsTruncated>false</IsTruncated>')],
    ['a listing with no word on its end', reply(200, '<ListBucketResult/>')],
    ['an entry with no size', page(['p/log/a</Key></Contents><Contents><Key>p/log/b'])],
    [
      'a declared entity',
      reply(
        200,
        '<!DOCTYPE a [<!ENTITY b "false">]><ListBucketResult><IsTruncated>&b;</IsTruncated></ListBucketResult>',
      ),
    ],
    ['deep nesting', reply(200, '<a>'.repeat(100_000))],
    ['a flood', drip(200, MEBIBYTE, 1, 20)],
  ] as const)('%s is not taken for a listing', async ([, answer]) => {
    const { objects } = await serve([answer]);
    await expect(listed(objects, 'log')).rejects.toMatchObject(failing('UNREACHABLE', /well-formed/));
  });

  test.for([
    [/in order/, page(['p/log/b', 'p/log/a'])],
    [/in order/, page(['p/log/a'], true, 'next')],
    [/not asked for/, page(['q/log/a'])],
    [/never ends/, page([], true, 'next')],
    [/never ends/, page([], true)],
  ] as const)('a listing that goes wrong ends with %s', async ([message, answer]) => {
    const { objects } = await serve([answer]);
    await expect(listed(objects, 'log')).rejects.toThrow(message);
  });

  test('paging survives empty pages, missing tokens and keys that are not ours', async () => {
    const pages = [page(['p/log/', 'p/log/b', 'p/log/c/d'], true), page([], true, 'x+='), page(['p/log/e'])];
    const { objects, requests } = await serve(pages);
    expect((await listed(objects, 'log', 'a')).map(({ name }) => name)).toEqual(['b', 'e']);
    expect(requests.map(({ url }) => url!.split('&').at(-1))).toEqual([
      'start-after=p%2Flog%2Fa',
      'start-after=p%2Flog%2Fc%2Fd',
      'continuation-token=x%2B%3D',
    ]);
  });
});
