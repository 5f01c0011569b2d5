import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { unlessDamaged } from '../../src/store/damage.js';
import { minorKey } from '../../src/store/keys.js';
import { MOST_SHARED_BYTES } from '../../src/store/segments/shared-files.js';
import { Store } from '../../src/store/store.js';
import { repairStore } from '../../src/volume/check/repair.js';
import { entriesKey, inodeKey, nameLogLinkKey, timelineKey } from '../../src/volume/records/well-known-nodes.js';
import { evolving } from '../support/archives.js';
import { removeParity } from '../support/parity.js';
import { copyAsIfKilled, ME, noise, Tree } from '../support/stores.js';

/** A closed store without parity, and every version of every file in it. */
async function lived(largeBytes = 300_000) {
  const tree = await Tree.open();
  const saved = new Map<string, Buffer[]>();
  tree.mkdir('d');
  tree.mkdir('d/e');
  for (let n = 0; n < 30; n++) saved.set(`${['', 'd/', 'd/e/'][n % 3]}f${n}`, evolving(1 + (n % 7), 50 + n * 90, n));
  saved.set('large', [noise(largeBytes, 'old'), noise(largeBytes, 'new')]);
  for (const [path, versions] of saved) for (const bytes of versions) tree.write(path, bytes);
  const inos = { d: tree.ino('d'), file: tree.ino('d/f13') };
  await tree.volume.compact();
  await tree.volume.close();
  removeParity(tree.folder);
  return { folder: tree.folder, saved, inos };
}

/** The labels of what cannot be read. Whatever can be read must be right. */
function unreadable(tree: Tree, saved: Map<string, Buffer[]>) {
  const failed: string[] = [];
  for (const [path, versions] of saved) {
    const wanted = [
      [path, path, versions.at(-1)!] as const,
      ...versions.map((bytes, i) => [`${path}@${i + 1}`, `.versions/${path}/${i + 1}`, bytes] as const),
    ];
    for (const [label, where, bytes] of wanted) {
      const got = unlessDamaged(() => tree.read(where));
      if (got) expect(got.equals(bytes), label).toBe(true);
      else failed.push(label);
    }
  }
  return failed;
}

function flip(file: string, at: number) {
  const bytes = readFileSync(file);
  bytes[at]! ^= 1 << (at % 8);
  writeFileSync(file, bytes);
}

const filesOf = (folder: string) => readdirSync(join(folder, 'files')).map((name) => join(folder, 'files', name));
const tableOf = (folder: string) =>
  join(
    folder,
    'db',
    readdirSync(join(folder, 'db')).find((name) => name.endsWith('.ldb'))!,
  );
const holding = (folder: string, bytes: Buffer) =>
  filesOf(folder).find((file) => readFileSync(file).includes(bytes.subarray(0, 64)))!;

/** Repairs a store, which must then be sound and writable. */
async function repaired(folder: string) {
  const report = await repairStore(folder);
  expect(report.remaining).toEqual([]);
  const tree = await Tree.open(folder);
  tree.write('afterwards', 'it works');
  expect((await tree.volume.check()).damage).toEqual([]);
  return { tree, report };
}

const PLACES = [
  { place: 'a shared file', size: 300_000 },
  { place: 'a file of its own', size: 600_000 },
];

it('salvages a file whose two sound parts lie close together, on either side of the damage', async () => {
  const { folder, saved } = await lived(90_000);
  const current = saved.get('large')![1]!;
  const file = holding(folder, current);
  flip(file, readFileSync(file).indexOf(current.subarray(0, 64)) + 45_000);
  const partial = (await repaired(folder)).tree.read('lost+found/large.current.partial');
  expect(partial.subarray(0, 10_000)).toEqual(current.subarray(0, 10_000));
  expect(partial.subarray(80_000)).toEqual(current.subarray(80_000));
});

describe.for(PLACES)('a segment in $place', ({ size }) => {
  it('with a flipped bit fails the one version in it, which check names and repair salvages', async () => {
    const { folder, saved } = await lived(size);
    const [old, current] = saved.get('large')!;
    const file = holding(folder, current!);
    flip(file, readFileSync(file).indexOf(current!) + 100_000);
    const lines: string[] = [];
    const damaged = await Tree.open(folder, { log: (line) => lines.push(line) });
    expect(unreadable(damaged, saved)).toEqual(['large', 'large@2']);
    expect((await damaged.volume.check()).damage).toMatchObject([
      { kind: 'file', path: 'large' },
      { kind: 'version', path: 'large', version: 2 },
    ]);
    await damaged.volume.close();

    const { tree, report } = await repaired(folder);
    expect(report.repairs.map(({ action, path }) => `${action} ${path}`)).toEqual([
      'salvaged lost+found/large.current.partial',
      'discarded large',
      'reverted large',
    ]);
    expect(tree.read('large').equals(old!)).toBe(true);
    expect(report.lost).toMatchObject({ files: 1, versions: 1, bytes: size, isUnknown: false });
    const partial = tree.read('lost+found/large.current.partial');
    expect([
      partial.subarray(0, 98_000).equals(current!.subarray(0, 98_000)),
      partial.subarray(132_000).equals(current!.subarray(132_000)),
    ]).toEqual([true, true]);
  });

  it('that is missing keeps no one from saving over its file', async () => {
    const { folder, saved } = await lived(size);
    const file = holding(folder, saved.get('large')![1]!);
    const held = readFileSync(file);
    rmSync(file);
    const tree = await Tree.open(folder);
    tree.write('large', noise(size, 'newer'));
    expect(tree.read('.versions/large/3').equals(noise(size, 'newer'))).toBe(true);
    const lost = saved
      .get('large')!
      .flatMap((bytes, i) => (held.includes(bytes) ? [{ path: 'large', version: i + 1 }] : []));
    const { damage } = await tree.volume.check();
    expect(damage.filter(({ path }) => path === 'large')).toMatchObject(lost);
    saved.delete('large');
    const others = damage
      .filter(({ path }) => path !== 'large')
      .map(({ path, version }) => (version ? `${path}@${version}` : path));
    expect(others.sort()).toEqual(unreadable(tree, saved).sort());
    if (size > MOST_SHARED_BYTES) expect(damage).toHaveLength(1);
    await tree.volume.close();
    expect((await repaired(folder)).tree.read('large').equals(noise(size, 'newer'))).toBe(true);
  });
});

describe('the database', () => {
  it('never gives wrong bytes wherever a bit is flipped, and repair keeps all that could be read', async () => {
    const { folder: original, saved } = await lived();
    const { size } = statSync(tableOf(original));
    // The last few hundred bytes are the table's filter, index and footer.
    const places = [
      ...Array.from({ length: 24 }, (_, i) => Math.floor((i * size) / 24) + 7),
      size - 3,
      size - 45,
      size - 70,
      size - 400,
    ];
    for (const at of places) {
      const folder = copyAsIfKilled(original);
      flip(tableOf(folder), at);
      const damaged = await Tree.open(folder);
      const failed = unreadable(damaged, saved);
      const { damage } = await damaged.volume.check();
      if (failed.length > 0) expect(damage, `byte ${at}`).not.toEqual([]);
      await damaged.volume.close();

      const { tree, report } = await repaired(folder);
      for (const [path, versions] of saved) {
        versions.forEach((bytes, i) => {
          if (!failed.includes(`${path}@${i + 1}`))
            expect(tree.read(`.versions/${path}/${i + 1}`).equals(bytes), `byte ${at}`).toBe(true);
          else if (!tree.find(`.versions/${path}/${i + 1}`)) expect(report.repairs, `byte ${at}`).not.toEqual([]);
        });
      }
      await tree.volume.close();
    }
  });

  it('is rebuilt before LevelDB reads a table that fails its checksum', async () => {
    const { folder } = await lived();
    flip(tableOf(folder), 5000);
    expect((await Tree.open(folder)).volume.damage).toEqual([expect.stringMatching(/\.ldb fails its checksum/)]);
  });

  it('without its manifest opens read-only with nothing lost', async () => {
    const { folder, saved } = await lived();
    for (const name of readdirSync(join(folder, 'db')))
      if (name.startsWith('MANIFEST')) rmSync(join(folder, 'db', name));
    const damaged = await Tree.open(folder);
    expect(unreadable(damaged, saved)).toEqual([]);
    expect(() => damaged.write('new', 'text')).toThrow('EROFS');
    await damaged.volume.close();
    expect(unreadable((await repaired(folder)).tree, saved)).toEqual([]);
  });

  it.for(PLACES)('without its only table still yields a segment in $place', async ({ size }) => {
    const { folder, saved } = await lived(size);
    rmSync(tableOf(folder));
    const { tree } = await repaired(folder);
    const found = tree.list('lost+found').map((name) => tree.read(`lost+found/${name}`));
    for (const bytes of saved.get('large')!) expect(found.some((file) => file.includes(bytes))).toBe(true);
  });

  it('is not written to when its counter of nodes has fallen behind', async () => {
    const { folder, saved } = await lived();
    const store = await Store.open(folder);
    store.setCounter('nodes', 20);
    await store.close();
    const damaged = await Tree.open(folder);
    expect(() => damaged.mkdir('new')).toThrow('EROFS');
    await damaged.volume.close();
    expect(unreadable((await repaired(folder)).tree, saved)).toEqual([]);
  });
});

it.for([
  ["a file's inode", ({ file }) => [inodeKey(file)]],
  ["a folder's names", ({ d }) => [entriesKey(d)]],
  ['all records of a folder', ({ d }) => [inodeKey(d), entriesKey(d), nameLogLinkKey(d)]],
  ["a folder's name log", ({ d }, store) => [timelineKey(store.follow(nameLogLinkKey(d)))]],
  ['the root', () => [inodeKey(1), entriesKey(1), nameLogLinkKey(1)]],
] as [string, (inos: { d: number; file: number }, store: Store) => ReturnType<typeof minorKey>[]][])(
  'rebuilds %s from the other records',
  async ([, keysOf]) => {
    const { folder, saved, inos } = await lived();
    const store = await Store.open(folder);
    for (const key of keysOf(inos, store)) store.delete(key);
    await store.close();
    const { tree, report } = await repaired(folder);
    expect(report.damage).not.toEqual([]);
    expect(unreadable(tree, saved)).toEqual([]);
  },
);

it('tells a flipped bit in the journal from the torn end that a power cut leaves', async () => {
  const tree = await Tree.open();
  for (const text of ['first save', 'second save']) tree.write('f', text);
  await tree.fs.sync(tree.ino('f'));
  const folder = copyAsIfKilled(tree.folder);
  removeParity(folder);
  const journal = join(
    folder,
    readdirSync(folder).find((name) => name.startsWith('journal'))!,
  );
  flip(journal, readFileSync(journal).indexOf('second save'));
  const damaged = await Tree.open(folder);
  expect((await damaged.volume.check()).damage).toMatchObject([{ kind: 'store' }]);
  expect(damaged.text('f')).toBe('first save');
});

it('finds nothing wrong with a sound volume, and then repairs nothing', async () => {
  const { folder } = await lived();
  const tree = await Tree.open(folder);
  tree.fs.link(tree.ino('large'), ...tree.at('d/linked'), ME);
  tree.write('large', 'edit', 5000);
  tree.move('d', 'moved');
  tree.remove('moved/e');
  await tree.volume.close();
  expect(await repairStore(folder)).toMatchObject({ damage: [], repairs: [], files: 22 });
});
