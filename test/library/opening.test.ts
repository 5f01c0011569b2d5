import { once } from 'node:events';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { expect, onTestFinished, test } from 'vitest';
import * as library from '../../src/index.js';
import { run } from '../support/programs.js';
import { PROJECT } from '../support/sandbox.js';
import { temporaryFolder } from '../support/stores.js';

const BUILT = JSON.stringify(join(PROJECT, 'dist/index.js'));
const IN_USE = { code: 'STORE_IN_USE' };

test.each(['Store', 'Volume'])('a %s is open only once, whatever its name and whoever asks', async (kind) => {
  const [top, link] = [temporaryFolder(), join(temporaryFolder(), 'link')];
  symlinkSync(top, link);
  const folder = join(top, 'store');
  const first = await library[kind].open(join(link, 'store'), { create: true });
  onTestFinished(() => first.close());
  await expect(library[kind].open(folder)).rejects.toMatchObject(IN_USE);

  const attempt = `import(${BUILT}).then(({ ${kind} }) => ${kind}.open(${JSON.stringify(folder)}))
    .then(() => 'opened', ({ code }) => code)`;
  const thread = new Worker(`${attempt}.then((code) => require('worker_threads').parentPort.postMessage(code))`, {
    eval: true,
  });
  expect(await once(thread, 'message')).toEqual([IN_USE.code]);
  expect(await run([process.execPath, '-e', `${attempt}.then(console.log)`])).toBe(`${IN_USE.code}\n`);
});

test('a process ends by itself without closing, and loses nothing', async () => {
  const folder = temporaryFolder();
  const program = `
    const store = await (await import(${BUILT})).Store.open(${JSON.stringify(folder)}, { create: true });
    store.put('a', Buffer.alloc(700_000, 'a'));`;
  await run([process.execPath, '--input-type=module', '-e', program]);
  const store = await library.Store.open(folder);
  onTestFinished(() => store.close());
  expect(store.read('a').equals(Buffer.alloc(700_000, 'a'))).toBe(true);
});

test('a store can be made at the top of a disk, and not in a file', async () => {
  const folder = temporaryFolder();
  mkdirSync(join(folder, 'lost+found'));
  await (await library.Store.open(folder, { create: true })).close();
  writeFileSync(join(folder, 'file'), '');
  await expect(library.Store.open(join(folder, 'file'))).rejects.toMatchObject({ code: 'NOT_A_STORE' });
});
