import { constants } from 'node:fs';
import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { versionsKey } from '../../src/archive/well-known-nodes.js';
import { YoreError } from '../../src/errors.js';
import { realDisk } from '../../src/store/disk.js';
import { repairStore } from '../../src/volume/check/repair.js';
import { Saves } from '../../src/volume/live/saves.js';
import { same } from '../support/archives.js';
import { ME, noise, Tree } from '../support/stores.js';
import { internalsOf, unflushedInternalsOf } from '../support/internals.js';

const SIZE = 140_000;

function edited(bytes: Buffer, offset: number, text: string) {
  const result = Buffer.concat([bytes], Math.max(bytes.length, offset + text.length));
  result.write(text, offset);
  return result;
}

async function afterEdits(count: number, options = {}) {
  const tree = await Tree.open(undefined, options);
  const versions = [noise(SIZE)];
  tree.write('f', versions[0]!);
  const { store } = internalsOf(tree.volume);
  const before = store.changes;
  for (let n = 0; n < count; n++) {
    tree.write('f', `edit ${n}`, n * 1000);
    versions.push(edited(versions.at(-1)!, n * 1000, `edit ${n}`));
  }
  return { tree, versions, store, transactions: store.changes - before };
}

it('costs one small transaction a save, and each is a version as soon as anyone looks', async () => {
  const { tree, versions, transactions } = await afterEdits(20);
  expect(transactions).toBe(20);
  expect(same([tree.read('f')], versions.slice(-1))).toBe(true);
  expect(same(tree.versions('f'), versions)).toBe(true);
});

it('leaves every closed save as a version after a kill, and nothing of one under way', async () => {
  const { tree, versions } = await afterEdits(5);
  tree.fs.write(tree.open('f'), 0, Buffer.from('half'), ME);
  const recovered = await tree.afterKill();
  expect(same([...recovered.versions('f'), recovered.read('f')], [...versions, versions.at(-1)!])).toBe(true);
  expect((await recovered.volume.check()).damage).toEqual([]);
});

it('flushes by itself, with the times of the saves', async () => {
  const { tree, store } = await afterEdits(3);
  const end = Date.now() + 1;
  await expect.poll(() => store.counter('versions')).toBe(4);
  expect(tree.volume.history.versions('f').at(-1)!.time).toBeLessThanOrEqual(end);
});

it('goes on showing its saves while the disk refuses to flush them', async () => {
  const write = vi.fn(realDisk.write);
  const { tree, versions } = await afterEdits(5, { disk: { ...realDisk, write } });
  write.mockImplementation(() => {
    throw Object.assign(new Error('full'), { code: 'ENOSPC' });
  });
  onTestFinished(() => void write.mockImplementation(realDisk.write));
  expect(() => tree.remove('f')).toThrow('full');
  expect([tree.versions('f').length, tree.read('f').equals(versions.at(-1)!)]).toEqual([1, true]);
  write.mockImplementation(realDisk.write);
  expect(same(tree.versions('f'), versions)).toBe(true);
});

it('makes the same files and histories as saving at once does, whatever comes between', async () => {
  const name = fc.constantFrom('a', 'a', 'a', 'b');
  const kind = fc.constantFrom(
    'save',
    'save',
    'save',
    'write',
    'write',
    'flush',
    'close',
    'truncate',
    'chmod',
    'sync',
    'move',
    'rewrite',
    'tag',
    'restore',
  );
  const steps = fc.array(fc.tuple(kind, name, fc.constantFrom(0, 3, 70_000, SIZE, SIZE + 5), fc.nat(2)), {
    minLength: 20,
    maxLength: 50,
  });
  await fc.assert(
    fc.asyncProperty(steps, async (list) => {
      const outcomes = [];
      for (const coalescedWrites of [true, false]) {
        let tree = await Tree.open();
        if (!coalescedWrites) vi.spyOn(internalsOf(tree.volume).coalescedWrites, 'write').mockReturnValue(false);
        for (const path of ['a', 'b']) tree.write(path, noise(SIZE, path));
        await tree.volume.history.tag('t');
        const [handles, seen] = [new Map<string, number>(), [] as Buffer[]];
        const handleOf = (path: string) =>
          handles.get(path) ?? handles.set(path, tree.open(path, constants.O_RDWR)).get(path)!;
        for (const [action, path, offset, n] of list) {
          if (action === 'save') tree.write(path, `text ${n}`, offset);
          else if (action === 'write') tree.fs.write(handleOf(path), offset, Buffer.from(`more ${n}`), ME);
          else if (action === 'flush') tree.fs.flush(handleOf(path), ME);
          else if (action === 'close') [tree.close(handleOf(path)), handles.delete(path)].at(0);
          else if (action === 'truncate') tree.fs.setattr(tree.ino(path), { size: SIZE - n }, ME);
          else if (action === 'chmod') tree.chmod(path, 0o640 + n);
          else if (action === 'sync') await tree.fs.sync(tree.ino(path));
          else if (action === 'move') tree.fs.rename(...tree.at('a'), ...tree.at('b'), 'exchange', ME);
          else if (action === 'rewrite') tree.write(path, noise(SIZE, n));
          else if (action === 'tag') await tree.volume.history.tag('t', true);
          else await tree.volume.history.restore('', { at: 't' });
          seen.push(tree.read(path));
        }
        tree = await tree.reopen();
        outcomes.push([...seen, ...['a', 'b'].flatMap((path) => [tree.read(path), ...tree.versions(path)])]);
        expect((await tree.volume.check()).damage).toEqual([]);
        await tree.volume.close();
      }
      expect(same(outcomes[0]!, outcomes[1]!)).toBe(true);
    }),
    { seed: 10, numRuns: 25 },
  );
});

it('keeps a file read-only while a recovery cannot play its log, so that no later save is overwritten', async () => {
  const { tree, versions } = await afterEdits(2);
  // The first volume goes on running, and the failure is not meant for the timer that flushes its log.
  vi.spyOn(unflushedInternalsOf(tree.volume).coalescedWrites, 'flush').mockImplementation(() => undefined);
  const play = vi.spyOn(Saves.prototype, 'save').mockImplementationOnce(() => {
    throw new YoreError('ENOSPC');
  });
  onTestFinished(() => play.mockRestore());
  const stuck = await tree.afterKill();
  expect(same([stuck.read('f')], versions.slice(-1))).toBe(true);
  expect(() => stuck.write('f', 'new')).toThrow(/could not be finished/);
  expect(() => stuck.remove('f')).toThrow(/could not be finished/);
  stuck.write('g', 'others go on');
  const recovered = await stuck.reopen();
  expect(same(recovered.versions('f'), versions)).toBe(true);
});

it('lets other files change when the history of the one with coalesced writes is damaged', async () => {
  const tree = await Tree.open();
  tree.write('f', noise(SIZE));
  const { store, nameLookup } = internalsOf(tree.volume);
  store.delete(versionsKey(nameLookup.ofName(nameLookup.inside([])!, 'f')!.versions!.node));
  tree.write('f', 'edit', 0);
  tree.write('g', 'saved');
  expect(tree.past('g')).toEqual(['saved']);
  expect(same([tree.read('f')], [edited(noise(SIZE), 0, 'edit')])).toBe(true);
  await tree.volume.close();
  await repairStore(tree.folder);
  expect(same([(await Tree.open(tree.folder)).read('f')], [edited(noise(SIZE), 0, 'edit')])).toBe(true);
});

it('gives a save its own time though its release comes after the next opening', async () => {
  const { tree } = await afterEdits(0);
  const first = tree.open('f');
  tree.fs.write(first, 0, Buffer.from('A'), ME);
  tree.fs.flush(first, ME);
  const second = tree.open('f');
  tree.fs.release(first);
  tree.fs.write(second, 0, Buffer.from('B'), ME);
  tree.close(second);
  const end = Date.now() + 1;
  await expect.poll(() => Date.now()).toBeGreaterThan(end + 2);
  expect(tree.volume.history.versions('f').map(({ time }) => time <= end)).toEqual([true, true, true]);
});
