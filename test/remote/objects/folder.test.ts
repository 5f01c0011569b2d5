import { chmodSync, existsSync, mkdirSync, readdirSync, renameSync, statSync, symlinkSync } from 'node:fs';
import { truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { link, open, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { YoreError } from '../../../src/errors.js';
import { FolderObjects } from '../../../src/remote/objects/folder.js';
import { MAX_OBJECT_BYTES } from '../../../src/remote/objects/names.js';
import type { Objects } from '../../../src/remote/objects/objects.js';
import { renameIfFreeAsync } from '../../../src/os/file-calls.js';
import { failing, listed, objectsConformance } from '../../support/objects-conformance.js';
import { run } from '../../support/programs.js';
import { temporaryFolder } from '../../support/stores.js';

vi.mock('node:fs/promises', async (original) => {
  const real = await original<typeof import('node:fs/promises')>();
  return { ...real, link: vi.fn(real.link), open: vi.fn(real.open), statfs: vi.fn(real.statfs) };
});
vi.mock('../../../src/os/file-calls.js', { spy: true });
afterEach(() => void vi.resetAllMocks());

const BYTES = Buffer.from('bytes');
const newDirent = () => ({ url: join(temporaryFolder(), 'remote') });

async function newRemote() {
  const top = newDirent().url;
  const objects = new FolderObjects(top);
  await objects.create('config', BYTES);
  return { top, objects };
}

/** Calls on one path take turns, so a true race needs a second path to the same folder. */
async function raceUnderTwoPaths() {
  const { top, objects } = await newRemote();
  symlinkSync(top, `${top}-too`);
  const racers = [objects, new FolderObjects(`${top}-too`)];
  for (let round = 0; round < 50; round++) {
    const won = await Promise.all(racers.map((racer, index) => racer.create(`log/${round}`, Buffer.of(index))));
    expect(won.toSorted()).toEqual([false, true]);
    expect(await objects.read(`log/${round}`)).toEqual(Buffer.of(won.indexOf(true)));
  }
}

describe('with hard links', () => {
  objectsConformance(newDirent);
  test('of two devices that create at once, one wins', raceUnderTwoPaths);
});

describe('without hard links', () => {
  beforeEach(() => void vi.mocked(link).mockRejectedValue(new YoreError('EPERM')));

  objectsConformance(newDirent);
  test('of two devices that create at once, one wins', raceUnderTwoPaths);

  test('a file system with nothing atomic is refused, and left clean', async () => {
    vi.mocked(renameIfFreeAsync).mockRejectedValue(new YoreError('EINVAL'));
    const top = temporaryFolder();
    const creating = new FolderObjects(top).create('config', BYTES);
    await expect(creating).rejects.toMatchObject(failing('REMOTE_REFUSED', /neither hard links nor/));
    expect(readdirSync(top)).toEqual([]);
  });

  test('a probe tells the two apart, and with nothing atomic one device can still write', async () => {
    const parent = temporaryFolder();
    const objects = new FolderObjects(join(parent, 'remote'));
    expect(await objects.probe()).toBe('atomic');
    vi.mocked(renameIfFreeAsync).mockRejectedValue(new YoreError('EINVAL'));
    expect(await objects.probe()).toBe('none');
    expect(readdirSync(parent)).toEqual([]);
    expect(await objects.create('config', BYTES)).toBe(true);
    expect(await objects.create('config', Buffer.from('other'))).toBe(false);
    expect(await objects.read('config')).toEqual(BYTES);
    expect(readdirSync(join(parent, 'remote'))).toEqual(['config']);
  });
});

describe('a disk that is not there', () => {
  async function expectUnreachable(objects: Objects) {
    const unreachable = failing('UNREACHABLE', /mounted/);
    expect(await objects.read('config')).toBeUndefined();
    await expect(objects.read('log/a')).rejects.toMatchObject(unreachable);
    await expect(objects.create('log/a', BYTES)).rejects.toMatchObject(unreachable);
    await expect(objects.remove('log/a')).rejects.toMatchObject(unreachable);
    await expect(listed(objects, 'log')).rejects.toMatchObject(unreachable);
  }

  test('is unreachable, gets nothing made in its place, and works again when it is back', async () => {
    const { top, objects } = await newRemote();
    await objects.create('log/a', BYTES);
    renameSync(top, `${top}-away`);
    await expectUnreachable(objects);
    expect(existsSync(top)).toBe(false);
    mkdirSync(top);
    await expectUnreachable(objects);
    expect(readdirSync(top)).toEqual([]);
    renameSync(`${top}-away`, top);
    expect(await objects.read('log/a')).toEqual(BYTES);
  });

  test('only the last folder of the path is made, as the umask says', async () => {
    const { top } = await newRemote();
    expect(statSync(top).mode & 0o777).toBe(0o777 & ~process.umask());
    const deep = new FolderObjects(join(top, 'disk/remote'));
    await expect(deep.create('config', BYTES)).rejects.toMatchObject(failing('UNREACHABLE'));
    expect(readdirSync(top)).toEqual(['config']);
  });
});

describe('a mount that hangs', () => {
  /** Holds every `open` until the returned function is called. */
  function hang() {
    let release = () => {};
    const held = new Promise<never>((_, reject) => (release = () => reject(new YoreError('EIO'))));
    vi.mocked(open).mockClear().mockReturnValue(held);
    onTestFinished(release);
    return () => (vi.mocked(open).mockReset(), release());
  }

  test('times out, holds one thread however often it is tried, and recovers', async () => {
    const { top } = await newRemote();
    const release = hang();
    for (let round = 0; round < 3; round++) {
      const objects = new FolderObjects(top, 50);
      const unreachable = failing('UNREACHABLE', /does not answer/);
      await Promise.all([1, 2, 3].map(() => expect(objects.read('config')).rejects.toMatchObject(unreachable)));
      objects.close();
    }
    expect(open).toHaveBeenCalledTimes(1);
    release();
    await expect.poll(() => new FolderObjects(top).read('config')).toEqual(BYTES);
  });

  test('does not hold up another folder, and several hold two threads at most', async () => {
    const { objects } = await newRemote();
    const read = () =>
      expect(new FolderObjects(newDirent().url, 50).read('config')).rejects.toMatchObject(failing('UNREACHABLE'));
    hang();
    await read();
    expect(await listed(objects, 'log')).toEqual([]);
    await Promise.all([read(), read(), read()]);
    expect(open).toHaveBeenCalledTimes(2);
  });
});

test.for([
  [0o2770, 0o640],
  [0o755, 0o644],
  [0o700, 0o600],
] as const)("what is written follows the mode %i of the remote's folder", async ([folder, file]) => {
  const { top, objects } = await newRemote();
  chmodSync(top, folder);
  await objects.create('log/a', BYTES);
  expect(['log', 'log/a'].map((name) => statSync(join(top, name)).mode & 0o7777)).toEqual([folder, file]);
});

test('a disk that is nearly full keeps a reserve, which only a collection may use', async () => {
  const { top, objects } = await newRemote();
  const reserve = () => statSync(join(top, '.yore-reserve'), { throwIfNoEntry: false })?.size;
  const setFree = (mebibytes: number) =>
    vi.mocked(statfs).mockResolvedValue({ bsize: 1024, blocks: 2 ** 22, bavail: mebibytes * 1024 } as never);
  setFree(2000);
  await objects.create('packs/a', Buffer.alloc(400));
  expect(reserve()).toBeUndefined();
  setFree(0.5);
  await expect(objects.create('packs/b', BYTES)).rejects.toMatchObject(failing('REMOTE_REFUSED', /disk is full/));
  setFree(100);
  await objects.create('packs/b', Buffer.alloc(400));
  expect(reserve()).toBe(2 ** 20 + 100);
  expect(await objects.withReserve(() => objects.create('packs/c', Buffer.alloc(400)).then(reserve))).toBeUndefined();
  expect(reserve()).toBe(2 ** 20 + 300);
});

test('old temporaries are swept, and fresh ones and strangers are left', async () => {
  const { top } = await newRemote();
  const [old, fresh] = [`.yore-${'a'.repeat(24)}.tmp`, `.yore-${'b'.repeat(24)}.tmp`];
  for (const name of [old, fresh, 'notes.tmp']) writeFileSync(join(top, name), '');
  for (const name of [old, 'notes.tmp']) utimesSync(join(top, name), 1, 1);
  await new FolderObjects(top).create('log/a', BYTES);
  expect(readdirSync(top).sort()).toEqual([fresh, 'config', 'log', 'notes.tmp']);
});

test('what yore cannot have written is neither listed nor read', async () => {
  const { top, objects } = await newRemote();
  await objects.create('log/a', BYTES);
  writeFileSync(join(top, 'log/.DS_Store'), '');
  mkdirSync(join(top, 'log/folder'));
  symlinkSync('a', join(top, 'log/link'));
  await run(['mkfifo', join(top, 'log/pipe')]);
  expect(await listed(objects, 'log')).toEqual([{ name: 'a', size: BYTES.length }]);
  for (const name of ['log/folder', 'log/link', 'log/pipe']) {
    await expect(objects.read(name)).rejects.toMatchObject(failing('REMOTE_REFUSED', /not a plain file/));
  }
  truncateSync(join(top, 'log/a'), MAX_OBJECT_BYTES + 1);
  await expect(objects.read('log/a')).rejects.toMatchObject(failing('REMOTE_REFUSED', /larger/));
});

test.for([
  ['ENOSPC', 'REMOTE_REFUSED', /disk is full/],
  ['EROFS', 'REMOTE_REFUSED', /read-only/],
  ['EACCES', 'REMOTE_REFUSED', /permission/],
  ['ESTALE', 'UNREACHABLE', /ESTALE/],
] as const)('%s is explained, and leaves no temporary', async ([errno, code, message]) => {
  const { top, objects } = await newRemote();
  vi.mocked(link).mockRejectedValue(new YoreError(errno));
  await expect(objects.create('log/a', BYTES)).rejects.toMatchObject(failing(code, message));
  expect(readdirSync(top, { recursive: true }).sort()).toEqual(['config', 'log']);
});
