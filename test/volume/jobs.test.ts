import { spawn } from 'node:child_process';
import { constants } from 'node:fs';
import { afterEach, expect, it, onTestFinished, vi } from 'vitest';
import { repairStore } from '../../src/volume/check/repair.js';
import type { Caller } from '../../src/volume/file-system.js';
import { MOST_JOBS } from '../../src/volume/records/jobs.js';
import { JOBS } from '../../src/volume/records/well-known-nodes.js';
import { PAGE } from '../../src/store/minor.js';
import { internalsOf } from '../support/internals.js';
import { ME, Tree } from '../support/stores.js';

const APPEND = constants.O_WRONLY | constants.O_APPEND;

afterEach(() => void vi.restoreAllMocks());

/** A process in a group of its own. */
function newGroup(): Caller {
  const child = spawn('sleep', ['600'], { detached: true, stdio: 'ignore' });
  onTestFinished(() => void child.kill());
  return { ...ME, pid: child.pid! };
}

function append(tree: Tree, path: string, text: string, caller: Caller): number {
  const handle = tree.open(path, APPEND, caller);
  tree.fs.write(handle, tree.fs.getattr(tree.ino(path)).size, Buffer.from(text), caller);
  return handle;
}

const save = (tree: Tree, path: string, caller: Caller): void => tree.close(append(tree, path, 'x', caller), caller);

function jobsOfVersions({ volume }: Tree, name: string): number[] {
  const { nameLookup } = volume.historyRecords;
  return [...nameLookup.versions(nameLookup.ofName(nameLookup.inside([])!, name)!.versions!)].map(([, { job }]) => job);
}

async function touched({ volume }: Tree, job: number): Promise<string[]> {
  const names: string[] = [];
  for await (const { name } of volume.jobs.touched(job)) names.push(name);
  return names.sort();
}

it('gives each process group a job, and a new one after a pause of a minute', async () => {
  const [tree, one, two] = [await Tree.open(), newGroup(), newGroup()];
  save(tree, 'a', one);
  save(tree, 'b', two);
  save(tree, 'temporary', one);
  tree.fs.rename(...tree.at('temporary'), ...tree.at('c'), 'replace', one);
  const now = performance.now.bind(performance);
  vi.spyOn(performance, 'now').mockImplementation(() => now() + 61_000);
  save(tree, 'a', one);

  const reopened = await tree.reopen();
  expect(reopened.volume.jobs.list().map(({ id, program, files }) => [id, program, files])).toEqual([
    ['2', 'sleep', 1],
    ['1', 'sleep', 2],
    ['3', 'sleep', 1],
  ]);
  expect(await touched(reopened, 1)).toEqual(['a', 'c', 'temporary']);
  expect(jobsOfVersions(reopened, 'a')).toEqual([1, 3]);
});

it.each([1, 300_000])('keeps apart what two jobs append to an open file of %i bytes', async (size) => {
  const [tree, one, two] = [await Tree.open(), newGroup(), newGroup()];
  tree.write('log', Buffer.alloc(size, 'a'));
  const [first, second] = [append(tree, 'log', '1', one), append(tree, 'log', '2', two)];
  tree.close(second, two);
  tree.close(first, one);
  expect(jobsOfVersions(tree, 'log')).toEqual([1, 2, 3]);
});

it.each([1, 300_000])('knows after a crash who closed a file of %i bytes, and what else that job did', async (size) => {
  const [tree, caller] = [await Tree.open(), newGroup()];
  tree.write('f', Buffer.alloc(size, 'a'));
  save(tree, 'g', caller);
  tree.fs.flush(append(tree, 'f', 'more', caller), caller);

  const recovered = await tree.afterKill();
  expect(jobsOfVersions(recovered, 'f')).toEqual([1, 2]);
  expect(await touched(recovered, 2)).toEqual(['f', 'g']);
  expect(recovered.volume.jobs.latest()?.number).toBe(2);
});

it("makes an edit a job, which gets neither another's unsaved bytes nor a failed edit's changes", async () => {
  const [tree, caller] = [await Tree.open(), newGroup()];
  const { editor, jobs, trees } = tree.volume;
  append(tree, 'f', 'unsaved', caller);
  tree.write('g', 'g');
  editor.edit({ program: 'edit', preserve: [tree.ino('f')] }, (edit) => edit.remove(trees.direntOf('f')!));
  const fail = (): void =>
    editor.edit({ program: 'failed' }, (edit) => {
      edit.remove(trees.direntOf('g')!);
      throw new Error('stop');
    });
  expect(fail).toThrow('stop');
  editor.edit({ program: 'edit', continues: true }, (edit) => edit.remove(trees.direntOf('g')!));

  expect(jobs.list().map(({ program }) => program)).toEqual(['', 'sleep', 'edit']);
  expect(jobsOfVersions(tree, 'f')).toEqual([2, 2]);
  expect(await touched(tree, 3)).toEqual(['f', 'g']);
});

it('finds an expired job in history, without the versions that a later rename copied', async () => {
  const [tree, one, two] = [await Tree.open(), newGroup(), newGroup()];
  save(tree, 'a', one);
  const later = await tree.reopen();
  const { openJobs } = internalsOf(later.volume);
  openJobs.stored.records.set(MOST_JOBS + 1, openJobs.get(1)!);
  later.fs.rename(...later.at('a'), ...later.at('b'), 'replace', two);
  openJobs.flush();

  expect(openJobs.get(1)).toBeUndefined();
  expect(later.volume.jobs.find('1')?.number).toBe(1);
  expect(await touched(later, 1)).toEqual(['a']);
});

it('erases purged names from jobs, written or not', async () => {
  const tree = await Tree.open();
  for (const name of ['kept', 'written']) tree.write(name, name);
  internalsOf(tree.volume).openJobs.flush();
  tree.write('noted', 'noted');
  for (const name of ['written', 'noted']) tree.remove(name);
  for (const name of ['written', 'noted']) await tree.volume.purge(name);
  expect(await touched(await tree.reopen(), 1)).toEqual(['kept']);
});

it('saves files while the records are damaged, and reuses no number after the repair', async () => {
  const first = await Tree.open();
  first.write('a', 'a');
  const tree = await first.reopen();
  // A root whose only child is missing.
  internalsOf(tree.volume).store.put(JOBS, PAGE, { keys: [''], values: [], children: [1], lastPage: 1, lastNumber: 0 });
  const damaged = await tree.reopen();
  damaged.write('b', 'b');
  expect((await damaged.volume.check()).damage).not.toEqual([]);
  await damaged.volume.close();
  expect((await repairStore(tree.folder)).remaining).toEqual([]);

  const repaired = await Tree.open(tree.folder);
  repaired.write('c', 'c');
  expect(jobsOfVersions(repaired, 'c')[0]).toBeGreaterThan(1);
  expect(repaired.text('b')).toBe('b');
});
