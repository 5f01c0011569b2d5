import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { codeOf, messageOf } from '../../src/errors.js';
import { Store } from '../../src/store/store.js';
import { ME, noise, temporaryFolder, Tree } from '../support/stores.js';
import { failingDisk, type Fault, hastyDisk } from '../support/disks.js';
import { stateOf, WORKLOAD } from '../support/workload.js';
import { internalsOf } from '../support/internals.js';

const FAULTS: Fault[] = [
  { code: 'EIO', done: 0 },
  { code: 'ENOSPC', done: 0.5 },
  { code: 'EIO', done: 1 },
];

async function stateAfterKill(tree: Tree): Promise<string> {
  const copy = await tree.afterKill({ disk: hastyDisk });
  const state = stateOf(copy);
  await copy.volume.close();
  return state;
}

/** The state before each step of an undisturbed run and after the last, and the calls that the run made. */
async function rehearse(): Promise<{ states: string[]; calls: string[] }> {
  const disk = failingDisk(-1, FAULTS[0]!);
  const tree = await Tree.open(undefined, { disk });
  const states = [stateOf(tree)];
  for (const step of WORKLOAD) {
    await step.run(tree);
    states.push(stateOf(tree));
  }
  await tree.volume.close();
  return { states, calls: disk.calls };
}

test.each(FAULTS)(
  'a request that meets $code with $done of a call done changes nothing, or succeeds',
  async (fault) => {
    const { states, calls } = await rehearse();
    expect(new Set(calls)).toEqual(
      new Set(['mkdir', 'chmod', 'append', 'create', 'write', 'sync', 'batch', 'rename', 'remove']),
    );
    for (const [at, call] of calls.entries()) {
      // A sync that is reported as failed counts as not done, so only one of the faults need try it.
      if (fault.done > 0 && (call === 'sync' || call === 'create' || call === 'rename')) continue;
      const [folder, disk] = [temporaryFolder(), failingDisk(at, fault)];
      const tree = await Tree.open(folder, { disk }).catch(() => Tree.open(folder, { disk }));
      let acknowledged = states[0];
      for (const [index, step] of WORKLOAD.entries()) {
        const where = `${call} number ${at}, in ${step.name}`;
        try {
          await step.run(tree);
        } catch (error) {
          expect(codeOf(error), where).toMatch(/^(EIO|ENOSPC)$/);
          expect(stateOf(tree), where).toBe(states[index]);
          expect(await stateAfterKill(tree), where).toBe(acknowledged);
          if (/read-only until mounted again/.test(messageOf(error))) break;
          await step.run(tree);
        }
        // A version that could not be made is no failure of the request, and is left to the next tick.
        internalsOf(tree.volume).writers.tick();
        if (step.kind !== 'partial') acknowledged = states[index + 1];
      }
      await tree.volume.close().catch((error: unknown) => expect(call, messageOf(error)).toBe('sync'));
      const reopened = await Tree.open(folder, { disk: hastyDisk });
      expect(stateOf(reopened), `after ${call} number ${at}`).toBe(acknowledged);
      reopened.mkdir('writable');
      await reopened.volume.close();
    }
  },
);

test('a write-back that fails in the background fails the next fsync and every later one', async () => {
  let failures = 0;
  const syncData = (): Promise<void> => (failures-- > 0 ? Promise.reject(new Error('lost')) : Promise.resolve());
  const tree = await Tree.open(undefined, { disk: { ...hastyDisk, syncData } });
  failures = 1;
  tree.write('f', Buffer.alloc(17 << 20, 1));
  await expect(tree.fs.sync(tree.ino('f'))).rejects.toMatchObject({ code: 'EIO' });
  await expect(tree.fs.sync(tree.ino('f'))).rejects.toMatchObject({ code: 'EIO' });
});

test('a checkpoint that nobody asked for waits for a write-back, and keeps the journal if that fails', async () => {
  let fail: ((error: Error) => void) | undefined;
  const writeBatch = vi.fn(hastyDisk.writeBatch);
  const disk = { ...hastyDisk, writeBatch };
  const tree = await Tree.open(undefined, { disk });
  tree.write('f', 'old');
  await internalsOf(tree.volume).store.checkpoint();
  writeBatch.mockClear();
  disk.syncData = () => new Promise((_, reject) => (fail = reject));
  tree.write('f', Buffer.alloc(17 << 20, 1));
  const checkpoint = internalsOf(tree.volume).store['committer'].checkpoint().catch(codeOf);
  await expect.poll(() => fail).toBeDefined();
  await Promise.race([checkpoint, sleep(300)]);
  fail!(new Error('lost'));
  expect(await checkpoint).toBe('EIO');
  expect(writeBatch).not.toHaveBeenCalled();
});

test('a disk that fills between a close and its version neither fails the unmount nor costs the version', async () => {
  let full = false;
  const write: typeof hastyDisk.write = (...args) => {
    if (full) throw Object.assign(new Error('full'), { code: 'ENOSPC' });
    hastyDisk.write(...args);
  };
  const tree = await Tree.open(undefined, { disk: { ...hastyDisk, write } });
  const handle = tree.open('f');
  tree.fs.write(handle, 0, noise(500), ME);
  tree.fs.flush(handle, ME);
  full = true;
  tree.fs.release(handle);
  expect((await tree.reopen()).versions('f')).toEqual([noise(500)]);
});

test('a closed save outlives an append and a rewrite by a writer that still holds the file', async () => {
  const tree = await Tree.open();
  const holder = tree.open('f');
  tree.write('f', 'closed');
  for (const [offset, text] of [[6, ', more'] as const, [0, 'REWRITTEN...'] as const]) {
    tree.fs.write(holder, offset, Buffer.from(text), ME);
    await tree.fs.sync(tree.ino('f'));
  }
  expect((await tree.afterKill()).past('f')).toEqual(['closed, more', 'REWRITTEN...']);
});

test('a store whose folders cannot be made is refused', async () => {
  await expect(Store.open('/proc/no/store', { create: true })).rejects.toMatchObject({ code: 'ENOENT' });
});
