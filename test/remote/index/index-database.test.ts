import { expect, it, onTestFinished } from 'vitest';
import { IndexDatabase } from '../../../src/remote/index/index-database.js';
import { temporaryFolder } from '../../support/stores.js';

it.each(['', 'a'])('finds a long key that is not ASCII after a short one (prefix "%s")', async (prefix) => {
  const database = new IndexDatabase(temporaryFolder());
  onTestFinished(() => database.remove());
  const long = prefix + '\xff'.repeat(100);
  await database.write('', [
    ['k', 'short'],
    [long, 'long'],
  ]);
  expect([database.get('k'), database.get(long)]).toEqual(['short', 'long']);
});
