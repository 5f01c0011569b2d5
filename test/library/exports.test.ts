import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import * as library from '../../src/index.js';
import { run } from '../support/programs.js';
import { PROJECT } from '../support/sandbox.js';
import { noise, temporaryFolder } from '../support/stores.js';

test('the exports are those that were released, and the manual has each', () => {
  const manual = readFileSync(join(PROJECT, 'docs/library.md'), 'utf8');
  expect(Object.keys(library).sort()).toEqual(['Store', 'Volume', 'YoreError', 'applyDelta', 'createDelta']);
  for (const name of Object.keys(library)) expect(manual).toContain(`\`${name}`);
});

test('a strict TypeScript program can use the library, and nothing behind it', async () => {
  const app = temporaryFolder();
  mkdirSync(join(app, 'node_modules'));
  symlinkSync(PROJECT, join(app, 'node_modules/yorefs'));
  symlinkSync(join(PROJECT, 'node_modules/@types'), join(app, 'node_modules/@types'));
  const program = `
    import { Store, type Version, type ViewModule, Volume } from 'yorefs';
    // @ts-expect-error
    import * as hidden from 'yorefs/dist/store/store.js';
    const zeros: ViewModule = { id: 64, read: (_view, _offset, length) => new Uint8Array(length) };
    export const size: number = (await Store.open('s', { modules: [zeros] })).archive('a').read(1).length;
    const volume = await Volume.open('v');
    export const versions: Version[] = await volume.versions('f');
    // @ts-expect-error
    volume.core;`;
  writeFileSync(join(app, 'app.mts'), program);
  const flags = '--strict --noEmit --module nodenext --target es2022 --lib es2023 --types node --listFiles'.split(' ');
  const read = await run([join(PROJECT, 'node_modules/.bin/tsc'), ...flags, 'app.mts'], { cwd: app });
  expect(
    read.split('\n').filter((file) => /dist\/(?!library\/|index|errors)/.test(file) && !file.includes('node_modules')),
  ).toEqual([]);
});

test.each([
  ['', ''],
  ['', 'new'],
  ['old', ''],
  [noise(3_000_000), Buffer.concat([noise(3_000_000), Buffer.from('more')])],
])('a delta rebuilds its target (%#)', async (source, target) => {
  const delta = await library.createDelta(source, target);
  expect(delta.length).toBeLessThan(200);
  expect((await library.applyDelta(source, delta)).equals(Buffer.from(target))).toBe(true);
});

test('a delta is refused for another source', async () => {
  const delta = await library.createDelta(noise(1000), noise(1001));
  await expect(library.applyDelta(noise(1000, 'other'), delta)).rejects.toMatchObject({ code: 'BAD_DELTA' });
});
