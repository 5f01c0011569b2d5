import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Job } from '../../src/copy/job.js';
import type { Message } from '../../src/copy/messages.js';
import { receive } from '../../src/copy/receiver.js';
import { sendPath } from '../../src/copy/session.js';
import { cappedNode, run } from '../support/programs.js';
import { newSandbox, PROJECT } from '../support/sandbox.js';
import { channelPair, SETTINGS } from './fixtures.js';

const NONE = Buffer.alloc(0);
const [FOLDER, FILE, LINK] = [0o40755, 0o100644, 0o120777];
const entry = (name: string, mode: number, more = {}): Message => ({
  ...{ kind: 'entry', parent: 0, name, mode, uid: 0, gid: 0, size: 4, sec: 0, nsec: 0, first: 0, detail: NONE },
  ...more,
});
const outward = entry('link', LINK, { size: 0, detail: Buffer.from('../outside') });

async function prepared() {
  const sandbox = newSandbox();
  await sandbox.sh('mkdir dest outside; echo secret > outside/f; echo old > dest/f; ln -s ../outside dest/planted');
  const expectUnharmed = () => {
    expect(readdirSync(sandbox.root)).toEqual(['dest', 'outside']);
    expect(readdirSync(sandbox.path('outside'))).toEqual(['f']);
    expect(['outside/f', 'dest/f'].map((path) => readFileSync(sandbox.path(path), 'utf8'))).toEqual([
      'secret\n',
      'old\n',
    ]);
  };
  return { sandbox, expectUnharmed };
}

/** Lists `entries`, and gives `answer` to every request. */
async function offer(destination: string, entries: Message[], answer: Message[] = []) {
  const [ours, theirs] = channelPair();
  const mock = async () => {
    for (const message of [entry('', FOLDER), ...entries]) await theirs.send(message);
    await theirs.send({ kind: 'listed', failed: 0 });
    for (;;) {
      const message = await theirs.receive('request', 'sums', 'finished');
      if (message.kind === 'finished') return theirs.send(message);
      if (message.kind === 'request') for (const reply of answer) await theirs.send(reply);
    }
  };
  mock().catch(() => undefined);
  const job = new Job(SETTINGS);
  await receive(ours, destination, '', job).finally(() => ours.close());
  return job;
}

test.for<[string, Message[]]>([
  ['a way up', [entry('..', FOLDER)]],
  ['a slash', [entry('../outside/f', FILE)]],
  ['an absolute path', [entry('/dev/null/f', FILE)]],
  ['a NUL', [entry('..\0', FOLDER)]],
  ['a file below a link', [outward, entry('f', FILE, { parent: 1 })]],
  ['a folder that is also a link', [entry('link', FOLDER), outward, entry('f', FILE, { parent: 1 })]],
  ['a hard link to nothing listed', [entry('g', FILE, { first: 9 })]],
])('a receiver refuses a list with %s', async ([, entries]) => {
  const { sandbox, expectUnharmed } = await prepared();
  await expect(offer(sandbox.path('dest'), entries)).rejects.toMatchObject({ code: 'EPROTO' });
  expectUnharmed();
});

test('a receiver replaces a link that is already there, and does not go through it', async () => {
  const { sandbox, expectUnharmed } = await prepared();
  await offer(sandbox.path('dest'), [entry('planted', FOLDER), entry('new', FOLDER, { parent: 1 })]);
  expect(readdirSync(sandbox.path('dest/planted'))).toEqual(['new']);
  expectUnharmed();
});

test.for<Message>([
  { kind: 'add', skip: -1, bytes: Buffer.from('x') },
  { kind: 'add', skip: 2 ** 50, bytes: Buffer.from('x') },
  { kind: 'copy', skip: 0, from: 3, length: 4 },
  { kind: 'finished' },
])('a receiver refuses a command out of bounds or out of turn: %#', async (command) => {
  const { sandbox, expectUnharmed } = await prepared();
  await expect(offer(sandbox.path('dest'), [entry('f', FILE)], [command])).rejects.toMatchObject({ code: 'EPROTO' });
  expect(readdirSync(sandbox.path('dest'))).toEqual(['f', 'planted']);
  expectUnharmed();
});

test('a receiver takes neither a file that fails its hash twice nor a device node', async () => {
  const { sandbox, expectUnharmed } = await prepared();
  const job = await offer(
    sandbox.path('dest'),
    [entry('f', FILE), entry('null', 0o20666)],
    [{ kind: 'end', digest: NONE }],
  );
  expect([job.counts.retries, job.failures.count]).toEqual([1, 2]);
  expectUnharmed();
});

test.for([{ index: 0 }, { index: 2 }, { index: 3 }, { size: 2 ** 50 }, { blockBytes: 0 }, { strongBytes: 99 }])(
  'a sender serves only the files that it listed, for sums of a sane size: %o',
  async (fields) => {
    const { sandbox } = await prepared();
    const [ours, theirs] = channelPair();
    await theirs.send({
      kind: 'request',
      index: 1,
      inPlace: 0,
      size: 0,
      blockBytes: 700,
      strongBytes: 2,
      seed: 0,
      ...fields,
    });
    await expect(sendPath(ours, sandbox.path('dest'), new Job(SETTINGS))).rejects.toMatchObject({ code: 'EPROTO' });
  },
);

test('mutated conversations end in a result or a refusal, within a cap on memory and time', async () => {
  const sandbox = newSandbox();
  const words = [...(await cappedNode(450 << 20)), '--max-old-space-size=64', `${PROJECT}/test/copy/fuzz.js`];
  const output = await run(words, { cwd: sandbox.root });
  const { accepted, refused, peakBytes } = JSON.parse(output) as Record<string, number>;
  expect(Math.min(accepted!, refused!)).toBeGreaterThan(100);
  expect(peakBytes).toBeLessThan(200e6);
  expect(readdirSync(sandbox.root)).toEqual(['dest', 'src']);
});
