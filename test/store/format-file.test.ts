import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { readFormat } from '../../src/store/format-file.js';
import { Store } from '../../src/store/store.js';
import { flipBit } from '../support/faults.js';
import { openStore } from '../support/stores.js';

async function closedStore() {
  const store = await openStore();
  await store.close();
  return { folder: store.folder, file: join(store.folder, 'format') };
}

it('takes no flipped bit for another format', async () => {
  const { folder, file } = await closedStore();
  for (let bit = 0; bit < readFileSync(file).length * 8; bit++) {
    flipBit(file, bit >> 3, bit & 7);
    expect(readFormat(folder, ['format', 'format-2']), `bit ${bit}`).toMatchObject({ number: 2, isDamaged: true });
    flipBit(file, bit >> 3, bit & 7);
  }
  expect(readFormat(folder, ['format', 'format-2'])).toMatchObject({ number: 2, isDamaged: false });
});

it('begins with the line by which the first release refuses it', async () => {
  expect(readFileSync((await closedStore()).file, 'latin1')).toMatch(/^yore store, format 2\n/);
});

it.for(['yore store, format 3\n', 'yore store, format 3\n'.repeat(2)])('refuses %j, and leaves it', async (text) => {
  const { folder, file } = await closedStore();
  writeFileSync(file, text);
  await expect(Store.open(folder)).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
  expect(readFileSync(file, 'latin1')).toBe(text);
});

it('refuses a newer store whose `format` is lost', async () => {
  const { folder, file } = await closedStore();
  rmSync(file);
  writeFileSync(`${file}-3`, '');
  await expect(Store.open(folder)).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
});
