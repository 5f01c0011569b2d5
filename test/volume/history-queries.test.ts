import { constants } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { exactTime } from '../../src/volume/times.js';
import { ME, noise, Tree } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

const { S_IFMT, S_IFDIR, S_IFLNK } = constants;
const moment = (tree: Tree) => internalsOf(tree.volume).clock.next();

/** Everything below a folder, by path. */
function picture(tree: Tree, top = '', prefix = ''): Record<string, string> {
  const entries = tree.list(top).flatMap((name) => {
    const ino = tree.ino(`${top}/${name}`);
    const { mode } = tree.fs.getattr(ino);
    const type = mode & S_IFMT;
    const what = type === S_IFDIR ? '' : type === S_IFLNK ? tree.fs.readlink(ino) : tree.text(`${top}/${name}`);
    return [
      [prefix + name, `${mode.toString(8)} ${what}`],
      ...(type === S_IFDIR ? Object.entries(picture(tree, `${top}/${name}`, `${prefix}${name}/`)) : []),
    ];
  });
  return Object.fromEntries(entries);
}

it('shows every retained moment as it was, through random changes, restores, prunes and reopenings', async () => {
  const path = fc.constantFrom('a', 'b', 'd', 'e', 'd/a', 'd/b', 'e/a', 'd/e', 'd/e/a');
  const changes = [
    'write',
    'write',
    'write',
    'write',
    'mkdir',
    'mkdir',
    'move',
    'move',
    'remove',
    'chmod',
    'link',
    'symlink',
    'look',
    'tag',
    'restore',
    'restoreAll',
  ];
  const kind = fc.oneof(
    { weight: 20, arbitrary: fc.constantFrom(...changes) },
    { weight: 1, arbitrary: fc.constantFrom('prune', 'reopen') },
  );
  await fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(kind, path, path, fc.nat(7)), { minLength: 60, maxLength: 120 }),
      async (steps) => {
        let tree = await Tree.open();
        let moments: { label: string; isTag: boolean; was: Record<string, string> }[] = [];
        const compare = () =>
          moments.forEach(({ label, was }) => expect(picture(tree, `.versions/@${label}`), label).toEqual(was));
        await tree.volume.history.tag('empty');
        for (const [i, [action, a, b, n]] of steps.entries()) {
          const chosen = moments[n % Math.max(1, moments.length)];
          try {
            if (action === 'write') tree.write(a, `${'a line that versions share\n'.repeat(9)}${n}`);
            else if (action === 'mkdir' || action === 'remove') tree[action](a);
            else if (action === 'move') tree.move(a, b);
            else if (action === 'chmod') tree.chmod(a, 0o700 + n);
            else if (action === 'link') tree.fs.forget(tree.fs.link(tree.ino(a), ...tree.at(b), ME).ino, 1);
            else if (action === 'symlink') tree.fs.forget(tree.fs.symlink(...tree.at(a), b, ME).ino, 1);
            else if (action === 'look')
              moments.push({ label: exactTime(moment(tree)), isTag: false, was: picture(tree) });
            else if (action === 'tag')
              moments.push({
                label: (await tree.volume.history.tag(`t${i}`), `t${i}`),
                isTag: true,
                was: picture(tree),
              });
            else if (action === 'reopen') tree = await tree.reopen();
            else if (action === 'prune') {
              compare();
              tree.volume.configure({ 'keep-last': '1' });
              await tree.volume.prune();
              moments = moments.filter(({ isTag }) => isTag);
            } else if (chosen && (action === 'restoreAll' || a in chosen.was)) {
              const [top, was] = [action === 'restore' ? a : '', picture(tree)];
              const { before } = await tree.volume.history.restore(top, { at: chosen.label });
              const part = (all: Record<string, string>) =>
                Object.entries(all).filter(([name]) => `${name}/`.startsWith(top && `${top}/`));
              expect(part(picture(tree))).toEqual(part(chosen.was));
              moments.push({ label: exactTime(before), isTag: false, was });
            }
          } catch (error) {
            if (!/^E[A-Z]+$/.test((error as { code?: string }).code ?? '') || action === ('restoreAll' as string))
              throw error;
          }
        }
        compare();
        expect(picture(tree, '.versions/@now')).toEqual(picture(tree));
        expect((await tree.volume.check()).damage).toEqual([]);
        await tree.volume.close();
      },
    ),
    { seed: 6, numRuns: 20 },
  );
});

describe('restore', () => {
  async function project() {
    const tree = await Tree.open();
    tree.write('.yoreignore', '*.o');
    tree.mkdir('src');
    for (let n = 0; n < 50; n++) tree.write(`src/${n}`, noise(5000, n));
    await tree.volume.history.tag('good');
    return tree;
  }

  it('copies no content, and is one transaction', async () => {
    const tree = await project();
    const { store } = internalsOf(tree.volume);
    tree.remove('src');
    const [bytes, changes] = [store.segments.fileBytes() + store.counter('cells'), store.changes];
    const restoring = tree.volume.history.restore('', { at: 'good' });
    expect(store.changes - changes).toBe(1);
    await restoring;
    expect(store.segments.fileBytes() + store.counter('cells')).toBe(bytes);
    expect((await tree.afterKill()).read('src/49').equals(noise(5000, 49))).toBe(true);
  });

  it('changes nothing in a dry run', async () => {
    const tree = await project();
    tree.remove('src/1');
    tree.write('src/2', 'changed');
    tree.write('new', 'text');
    const was = picture(tree);
    const { steps } = await tree.volume.history.restore('', { at: 'good' }, { dryRun: true });
    expect(steps.map(({ action, path }) => `${action} ${path}`)).toEqual([
      'create src/1',
      'update src/2',
      'delete new',
    ]);
    expect(picture(tree)).toEqual(was);
  });

  it('leaves what has no history alone, with the folders that hold it', async () => {
    const tree = await project();
    tree.mkdir('out');
    for (const path of ['out/a.o', 'out/tracked']) tree.write(path, 'text');
    await tree.volume.history.restore('', { at: 'good' });
    expect(tree.list('out')).toEqual(['a.o']);
  });

  it('keeps an ignored file that it overwrites, and what an open file held', async () => {
    const tree = await project();
    tree.write('.yoreignore', '1');
    tree.write('src/1', 'ignored');
    const handle = tree.open('src/2', constants.O_RDWR | constants.O_TRUNC);
    tree.fs.write(handle, 0, Buffer.from('unsaved'), ME);
    await tree.volume.history.restore('src', { at: 'good' });
    tree.close(handle);
    expect([tree.past('src/1')[1], tree.past('src/2')[1]]).toEqual(['ignored', 'unsaved']);
    expect([1, 2].map((n) => tree.read(`src/${n}`).equals(noise(5000, n)))).toEqual([true, true]);
  });

  it('can be undone over an ignored file, also one that is open', async () => {
    const tree = await project();
    tree.write('.yoreignore', 'src/');
    tree.write('src/1', 'closed');
    tree.fs.write(tree.open('src/2', constants.O_RDWR | constants.O_TRUNC), 0, Buffer.from('open'), ME);
    const { before } = await tree.volume.history.restore('src', { at: 'good' });
    await tree.volume.history.restore('src', { at: before });
    expect([tree.text('src/1'), tree.text('src/2')]).toEqual(['closed', 'open']);
  });

  it('does not delete a file that came to its name while that was ignored', async () => {
    const tree = await project();
    tree.move('src/1', 'only.o');
    tree.remove('.yoreignore');
    await tree.volume.history.restore('', { at: 'now' });
    expect(tree.list()).toEqual(['only.o', 'src']);
  });

  it('leaves a folder whole if it is in the way and cannot go', async () => {
    const tree = await project();
    tree.remove('src/1');
    tree.mkdir('src/1');
    for (const name of ['a', 'b.o']) tree.write(`src/1/${name}`, 'text');
    const { steps } = await tree.volume.history.restore('src/1', { at: 'good' });
    expect([steps.map(({ action }) => action), tree.list('src/1')]).toEqual([['skip'], ['a', 'b.o']]);
  });

  it('brings one version back into a folder that was deleted', async () => {
    const tree = await project();
    tree.write('src/7', 'second');
    tree.chmod('src', 0o750);
    tree.remove('src');
    await tree.volume.history.restore('src/7', { version: 2 });
    expect(picture(tree, 'src')).toEqual({ 7: '100644 second' });
    expect(tree.fs.getattr(tree.ino('src')).mode & 0o777).toBe(0o750);
  });

  it('refuses a moment before the first save, which would empty the volume', async () => {
    await expect((await project()).volume.history.restore('', { at: '1h' })).rejects.toThrow('first save');
  });
});

it("lists a folder's changes, with renames as one and without temporary files", async () => {
  const tree = await Tree.open();
  tree.mkdir('d');
  for (const text of ['1', '2']) tree.write('d/a', text);
  tree.write('tmp', '3');
  tree.move('tmp', 'd/a');
  tree.chmod('d/a', 0o600);
  tree.move('d/a', 'b');
  tree.remove('b');
  const changes = await tree.volume.history.changes('');
  for (let limit = 0; limit <= changes.length; limit++)
    expect(await tree.volume.history.changes('', { limit })).toEqual(changes.slice(changes.length - limit));
  expect(changes.map(({ action, path, to }) => [action, path, to].join(' ').trim())).toEqual([
    'created d',
    'created d/a',
    'saved d/a',
    'saved d/a',
    'attributes d/a',
    'renamed d/a b',
    'deleted b',
  ]);
});

it('finds a deleted file by the time of each version that its log lists, from before a rename too', async () => {
  const tree = await Tree.open();
  const { history } = tree.volume;
  tree.mkdir('d');
  tree.write('d/w', '1');
  tree.move('d/w', 'd/x');
  tree.write('d/x', '2');
  tree.move('d', 'e');
  const moved = history.moment('now');
  tree.write('e/x', '3');
  tree.remove('e');
  const times = history.versions('e/x').map(({ time }) => exactTime(Math.round(time * 1000)));
  const found = times.map((at) => tree.volume.contents.bytes(history.find('e/x', { at }).content));
  expect(found.map(String)).toEqual(['1', '2', '3']);
  for (const path of ['d', 'd/x']) expect(history.find(path, { at: moved }), path).toBeUndefined();
  expect(history.find('e/x', { at: 'now' })).toBeUndefined();
  await history.restore('e', { at: times[1] });
  expect(tree.text('e/x')).toBe('2');
});
