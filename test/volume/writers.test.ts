import { constants } from 'node:fs';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { ME, Tree } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

const REWRITE = constants.O_WRONLY | constants.O_TRUNC;

async function writing(text: string, flags = REWRITE, offset = 0, caller = ME) {
  const tree = await Tree.open();
  tree.write('f', 'saved');
  const handle = tree.open('f', flags, caller);
  tree.fs.write(handle, offset, Buffer.from(text), caller);
  return { tree, handle };
}

async function leftByKill(tree: Tree) {
  const recovered = await tree.afterKill();
  return { now: recovered.text('f'), past: recovered.past('f') };
}

describe('a kill', () => {
  it('before close leaves the last saved content', async () => {
    const { tree } = await writing('half');
    expect(await leftByKill(tree)).toEqual({ now: 'saved', past: ['saved'] });
  });

  it('between close and release leaves the save, as a version', async () => {
    const { tree, handle } = await writing('closed');
    tree.fs.flush(handle, ME);
    expect(await leftByKill(tree)).toEqual({ now: 'closed', past: ['saved', 'closed'] });
  });

  it('after a shell has only emptied the file leaves the last saved content', async () => {
    const { tree, handle } = await writing('');
    tree.fs.flush(handle, ME);
    expect(await leftByKill(tree)).toEqual({ now: 'saved', past: ['saved'] });
  });

  it('after another process closed an inherited descriptor leaves the last saved content', async () => {
    const { tree, handle } = await writing('half', REWRITE, 0, { ...ME, pid: process.pid });
    tree.fs.flush(handle, { ...ME, pid: process.ppid });
    expect(await leftByKill(tree)).toEqual({ now: 'saved', past: ['saved'] });
  });

  it('after another process renamed a half-written file leaves the last saved content', async () => {
    const { tree } = await writing('SA', constants.O_WRONLY, 0, { ...ME, pid: process.pid });
    tree.fs.rename(...tree.at('f'), ...tree.at('g'), 'replace', { ...ME, pid: process.ppid });
    expect((await tree.afterKill()).text('g')).toBe('saved');
  });

  it('after another process exchanged a file with a half-written one leaves the last saved content', async () => {
    const { tree } = await writing('SA', constants.O_WRONLY, 0, { ...ME, pid: process.pid });
    tree.write('g', 'other');
    tree.fs.rename(...tree.at('g'), ...tree.at('f'), 'exchange', { ...ME, pid: process.ppid });
    expect((await tree.afterKill()).text('g')).toBe('saved');
  });

  it('after a half-written file lost one of its names leaves the last saved content under the other', async () => {
    const tree = await Tree.open();
    tree.write('f', 'saved');
    tree.fs.link(tree.ino('f'), ...tree.at('g'), ME);
    tree.fs.write(tree.open('f'), 0, Buffer.from('SA'), ME);
    tree.remove('g');
    expect(tree.past('g')).toEqual(['saved', 'SAved']);
    expect(await leftByKill(tree)).toEqual({ now: 'saved', past: ['saved', 'SAved', 'saved'] });
  });

  it('after an open file was renamed leaves it as a version under the new name', async () => {
    const tree = await Tree.open();
    tree.write('f', 'saved');
    tree.fs.write(tree.open('tmp'), 0, Buffer.from('renamed'), ME);
    tree.move('tmp', 'f');
    expect(await leftByKill(tree)).toEqual({ now: 'renamed', past: ['saved', 'renamed'] });
  });
});

describe('a save whose release is late', () => {
  it('is a version before the next writer overwrites it', async () => {
    const { tree, handle } = await writing('first');
    tree.fs.flush(handle, ME);
    tree.write('f', 'FIRST', 0);
    tree.fs.release(handle);
    expect(tree.past('f')).toEqual(['saved', 'first', 'FIRST']);
  });

  it('is a version before the file moves to a name with no history', async () => {
    const { tree, handle } = await writing('closed');
    tree.fs.flush(handle, ME);
    tree.move('f', 'f~');
    tree.fs.release(handle);
    expect(tree.past('f')).toEqual(['saved', 'closed']);
  });
});

it('a save that failed at its release is finished when the volume closes', async () => {
  const { tree, handle } = await writing('whole');
  vi.spyOn(internalsOf(tree.volume).saves, 'save').mockImplementationOnce(() => {
    throw new Error('the disk is full');
  });
  tree.fs.release(handle);
  const reopened = await tree.reopen();
  expect([reopened.text('f'), reopened.past('f')]).toEqual(['whole', ['saved', 'whole']]);
});

describe('a file that stays open', () => {
  afterEach(() => void vi.useRealTimers());
  const fakeTime = () => vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] });

  it('gets a version each minute in which it changed', async () => {
    fakeTime();
    const { tree, handle } = await writing(' 1', constants.O_WRONLY, 5);
    vi.advanceTimersByTime(60_000);
    tree.fs.write(handle, 7, Buffer.from(' 2'), ME);
    vi.advanceTimersByTime(180_000);
    expect(await leftByKill(tree)).toEqual({ now: 'saved 1 2', past: ['saved', 'saved 1', 'saved 1 2'] });
  });

  it('gets it at an fsync where there is one', async () => {
    fakeTime();
    const { tree, handle } = await writing('whole');
    await tree.fs.sync(tree.ino('f'));
    tree.fs.write(handle, 0, Buffer.from('ha'), ME);
    vi.advanceTimersByTime(60_000);
    expect(tree.past('f')).toEqual(['saved', 'whole']);
  });

  it('falls back on its last saved content if it was in the middle of a slow rewrite', async () => {
    fakeTime();
    const { tree } = await writing('half');
    vi.advanceTimersByTime(60_000);
    expect(await leftByKill(tree)).toEqual({ now: 'saved', past: ['saved', 'half', 'saved'] });
  });
});
