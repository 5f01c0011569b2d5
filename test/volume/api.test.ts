import { expect, it } from 'vitest';
import { NUMBER } from '../../src/archive/digests.js';
import { minorKey } from '../../src/store/keys.js';

import { ROOT_INODE } from '../../src/volume/file-system.js';
import { inodeKey } from '../../src/volume/records/well-known-nodes.js';
import type { Volume } from '../../src/volume/volume.js';
import { unflushedInternalsOf } from '../support/internals.js';
import { noise, Tree } from '../support/stores.js';

/** A volume in which the second save of `f` is coalesced, and so is not in history yet. */
async function withPendingSave() {
  const tree = await Tree.open();
  tree.volume.changes.subscribe(99);
  tree.write('f', noise(140_000));
  const subscription = tree.volume.changes.subscription(99);
  tree.write('f', 'edit', 0);
  const isPending = () => unflushedInternalsOf(tree.volume).coalescedWrites.isPending;
  expect(isPending()).toBe(true);
  return { volume: tree.volume, subscription, isPending };
}

it.each<[string, (volume: Volume) => unknown]>([
  ['trees', ({ trees }) => trees.find('f')],
  ['editor', ({ editor }) => editor.edit({ program: '' }, () => undefined)],
  ['history', ({ history }) => history.versions('f')],
  ['historyRecords', ({ historyRecords }) => historyRecords.nameLogs.of(ROOT_INODE)],
  ['tags', ({ tags }) => tags.add('tag', false)],
  ['pendingSaves', ({ pendingSaves }) => pendingSaves.saveCommitted()],
  ['records', ({ records }) => records.transact(() => undefined)],
  ['changes', ({ changes }) => changes.subscription(99).size()],
])('%s flushes coalesced writes by itself', async (_, use) => {
  const { volume, isPending } = await withPendingSave();
  use(volume);
  expect(isPending()).toBe(false);
});

it('an interface that was obtained before a save still flushes it', async () => {
  const { subscription, isPending } = await withPendingSave();
  expect([...subscription.events()]).toContainEqual(expect.objectContaining({ kind: 'version', number: 2 }));
  expect(isPending()).toBe(false);
});

it('no getter of a volume or of its interfaces writes', async () => {
  const { volume, isPending } = await withPendingSave();
  const { changes } = volume.store;
  const readAll = (object: object) => {
    for (let holder = object; holder && holder !== Object.prototype; holder = Object.getPrototypeOf(holder))
      for (const name of Object.getOwnPropertyNames(holder)) Reflect.get(object, name);
  };
  for (const object of [volume, ...Object.values(volume)]) if (object && typeof object === 'object') readAll(object);
  expect([volume.store.changes, isPending()]).toEqual([changes, true]);
});

it("the layers above cannot reach the volume's records through their own", async () => {
  const { records } = (await Tree.open()).volume;
  records.put(minorKey(300, 4, 'own'), NUMBER, 7);
  expect(records.get(minorKey(300, 4, 'own'), NUMBER)).toBe(7);
  for (const key of [inodeKey(ROOT_INODE), inodeKey(70_000), minorKey(300, 0)])
    expect(() => records.put(key, NUMBER, 7)).toThrow(/key of the volume/);
});
