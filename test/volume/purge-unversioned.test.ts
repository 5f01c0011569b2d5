/** `purge` of files that have no history. Operations are entered by hand, as `yore run` would under the policy eidetic. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { realDisk } from '../../src/store/disk.js';
import { encodeLog } from '../../src/replay/log.js';
import { NO_BYTES } from '../../src/store/schema.js';
import { LossList } from '../../src/volume/check/losses.js';
import { ME, noise, Tree } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

const SECRET = noise(3000, 'secret');

function isInStore({ folder }: Tree) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter(
    (entry) => entry.isFile() && entry.name !== 'LOCK',
  );
  return files.some((entry) => readFileSync(join(entry.parentPath, entry.name)).includes(SECRET.subarray(100, 124)));
}

/** `calls` is what the log holds of the command's standard input. */
function record(tree: Tree, { read = [] as string[], written = [] as string[], calls = NO_BYTES }) {
  const { operations, archives, trees, store } = internalsOf(tree.volume);
  const blank = { archive: 0, number: 0, digest: NO_BYTES, valueBytes: 0, reproduced: false };
  const inputs = read.map((path) => ({ ...blank, path: Buffer.from(path), content: trees.find(path)!.content }));
  const log = { argv: [], env: [], cwd: '/m', setup: NO_BYTES, files: [], calls };
  return store.transact(() => {
    const number = operations.add(
      {
        ...{ time: 1, command: [], folder: NO_BYTES, mountPoint: Buffer.from('/m'), inputs, outputs: [] },
        ...{ logBytes: 0, milliseconds: 1, assessed: false, equipped: true, tried: false, problem: '', tracer: 0 },
        log: archives.contents.addBytes(encodeLog({ ...log, written: written.map((path) => `/m/${path}`) })),
      },
      written,
    );
    for (const { content } of inputs) operations.hold(number, content);
    return number;
  });
}

/** Runs steps such as `mv a b; rm b`. */
function act(tree: Tree, script: string) {
  for (const [verb, a = '', b = ''] of script.split('; ').map((step) => step.split(' '))) {
    if (verb === 'mv') tree.move(a, b);
    else if (verb === 'rm') tree.remove(a);
    else if (verb === 'edit') tree.write(a, 'something else');
    else if (verb === 'ln') tree.fs.forget(tree.fs.link(tree.ino(a), ...tree.at(b), ME).ino, 1);
    else tree.fs.rename(...tree.at(a), ...tree.at(b), 'exchange', ME);
  }
}

/** `app` is tracked and `app/keys` is ignored. */
async function project() {
  const tree = await Tree.open();
  tree.write('.yoreignore', '*.env\nkeys*/');
  for (const folder of ['app', 'app/keys']) tree.mkdir(folder);
  tree.write('other.env', 'harmless');
  return tree;
}

describe('a purge of an ignored file that a command read', () => {
  it.for([
    ['a.env', 'rm a.env', 'a.env'],
    ['a.env', 'edit a.env', 'a.env'],
    ['a.env', 'rm a.env; rm .yoreignore', 'a.env'],
    ['app/a.env', 'rm app', 'app/a.env'],
    ['app/keys/k', 'rm app/keys', 'app/keys/k'],
    ['app/keys/k', 'rm app/keys', 'app/keys'],
    ['app/keys/k', 'rm app', 'app'],
    ['a.env', 'mv a.env b.env; rm b.env', 'a.env'],
    ['a.env', 'mv a.env b.env; edit b.env; mv b.env c.env; rm c.env', 'c.env'],
    ['a.env', 'mv a.env app/keys/k; rm app', 'app'],
    ['a.env', 'ln a.env b.env; rm a.env; rm b.env', 'b.env'],
    ['a.env', 'edit b.env; exchange b.env a.env; rm b.env', 'b.env'],
    ['app/a.env', 'mv app new; rm new/a.env', 'new/a.env'],
    ['app/keys/k', 'mv app/keys keys2; mv keys2/k keys2/j; rm keys2', 'keys2/j'],
  ] as const)('erases %s after "%s", given %s', async ([path, script, purged]) => {
    const tree = await project();
    tree.write(path, SECRET);
    const unrelated = record(tree, { read: ['other.env'] });
    record(tree, { read: [path] });
    act(tree, script);
    await tree.volume.compact();
    expect(await tree.volume.purge(purged, { dryRun: true })).toMatchObject({ operations: 1 });
    expect(isInStore(tree)).toBe(true);
    expect(await tree.volume.purge(purged)).toMatchObject({ operations: 1 });
    expect([isInStore(tree), tree.volume.operations.numbers()]).toEqual([false, [unrelated]]);
    expect((await tree.volume.check()).damage).toEqual([]);
  });

  it('keeps and names the file while it exists, and erases it once it is deleted', async () => {
    const tree = await project();
    tree.write('a.env', SECRET);
    record(tree, { read: ['a.env'] });
    // As a remote's reference store does, once the file has been shipped as an input.
    tree.volume.holds.set('reference', tree.volume.trees.find('a.env')!.content);
    expect(await tree.volume.purge('a.env')).toMatchObject({ kept: [{ path: 'a.env', reason: 'current' }] });
    expect(tree.read('a.env').equals(SECRET)).toBe(true);
    tree.remove('a.env');
    expect(await tree.volume.purge('a.env')).toMatchObject({ versions: 0, operations: 0, kept: [] });
    expect(isInStore(tree)).toBe(false);
  });

  it('spares a command that read a later file of the former name', async () => {
    const tree = await project();
    tree.write('a.env', SECRET);
    record(tree, { read: ['a.env'] });
    act(tree, 'mv a.env b.env; rm b.env; edit a.env');
    const later = record(tree, { read: ['a.env'] });
    await tree.volume.purge('b.env');
    expect([isInStore(tree), tree.volume.operations.numbers()]).toEqual([false, [later]]);
  });

  it('names each copy: a version, an ignored file, and what another command read', async () => {
    const tree = await project();
    for (const path of ['a.env', 'held.env', 'live.env', 'tracked']) tree.write(path, SECRET);
    for (const path of ['a.env', 'held.env']) record(tree, { read: [path] });
    act(tree, 'rm a.env; rm held.env; rm tracked');
    const copies = ['held.env', 'live.env', 'tracked'];
    expect((await tree.volume.purge('a.env')).kept).toEqual(copies.map((path) => ({ path, reason: 'same' })));
    tree.remove('live.env');
    for (const path of copies) await tree.volume.purge(path);
    expect(isInStore(tree)).toBe(false);
  });
});

it.for([2, 1])('a purge removes the log of a command that wrote an ignored file, as of format %i', async (format) => {
  const tree = await project();
  const number = record(tree, { written: ['a.env'], calls: SECRET });
  if (format === 1) tree.volume.operations.unversioned.removeOperation(number);
  expect(isInStore(tree)).toBe(true);
  expect(await tree.volume.purge('a.env')).toMatchObject({ operations: 1 });
  expect(isInStore(tree)).toBe(false);
});

it("a purge takes the name out of a repair's list of losses", async () => {
  const tree = await project();
  const losses = new LossList(tree.folder, [], realDisk);
  for (const path of ['a.env', 'b.env']) losses.add({ kind: 'file', path, detail: 'unreadable' });
  const list = losses.finish().list!;
  await tree.volume.purge('a.env');
  expect(readFileSync(list, 'latin1').match(/(?<=^file\t)\S+/gm)).toEqual(['(purged)', 'b.env']);
});

describe('a purge of a file that never had a version', () => {
  it.for([
    ['is ignored', 'app/keys/k', {}],
    ["is an editor's backup", 'app/notes~', {}],
    ['was saved under the policy none', 'app/notes', { policy: 'none' }],
  ] as const)('erases what it left in freed space, if it %s', async ([, path, settings]) => {
    const tree = await project();
    tree.volume.configure(settings);
    tree.write('neighbour', noise(400_000));
    tree.write(path, SECRET);
    tree.remove('app');
    expect(isInStore(tree)).toBe(true);
    expect(await tree.volume.purge(path)).toMatchObject({ versions: 0, kept: [] });
    expect(isInStore(tree)).toBe(false);
  });

  it('says that the path is unknown if nothing ignores it now, and still erases that', async () => {
    const tree = await project();
    tree.write('a.env', SECRET);
    act(tree, 'rm a.env; rm .yoreignore');
    await expect(tree.volume.purge('a.env')).rejects.toMatchObject({ code: 'ENOENT' });
    expect(isInStore(tree)).toBe(false);
  });

  it.for([
    ['a.env', 'a.env'],
    ['app/keys/k', 'app/keys'],
  ] as const)('erases the temporary files that were renamed to %s', async ([path, purged]) => {
    const tree = await project();
    for (const [i, name] of ['sed1', 'tmp', 'tmp'].entries()) {
      tree.write(name, Buffer.concat([SECRET, Buffer.of(i)]));
      tree.move(name, path);
    }
    tree.remove(path);
    expect(await tree.volume.purge(purged)).toMatchObject({ versions: 3, kept: [] });
    expect([isInStore(tree), tree.list('.versions').filter((name) => /sed|tmp/.test(name))]).toEqual([false, []]);
    expect((await tree.volume.check()).damage).toEqual([]);
  });

  it.for([
    ['was saved twice', 'edit notes; mv notes a.env', 'a.env', 2],
    ['is in use again', 'mv notes a.env; edit notes', 'a.env', 2],
    ['became a backup', 'mv notes notes~', 'notes~', 1],
  ] as const)('keeps and names the history of a former name that %s', async ([, script, purged, versions]) => {
    const tree = await project();
    tree.write('notes', SECRET);
    act(tree, `${script}; rm ${purged}`);
    expect(await tree.volume.purge(purged)).toMatchObject({ versions: 0, kept: [{ path: 'notes', reason: 'same' }] });
    expect(tree.versions('notes')).toHaveLength(versions);
  });
});
