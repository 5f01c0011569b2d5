import { constants } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { ME, Tree } from '../support/stores.js';

const kept = (tree: Tree, paths: string[]) => paths.filter((path) => tree.find(`.versions/${path}/1`));

describe('.yoreignore', () => {
  it("follows git's rules, with the nearest file deciding", async () => {
    const tree = await Tree.open();
    tree.write('.yoreignore', '# built\n*.o\n!main.o\n/top.log\nbuild/\n!build/keep\n');
    for (const folder of ['sub', 'build', 'sub/build']) tree.mkdir(folder);
    tree.write('sub/.yoreignore', '!lib.o\nnotes');
    const paths = [
      'a.o',
      'A.O',
      'main.o',
      'top.log',
      'notes',
      'build/keep',
      'sub/lib.o',
      'sub/b.o',
      'sub/top.log',
      'sub/notes',
      'sub/build/x',
    ];
    for (const path of paths) tree.write(path, 'text');
    expect(kept(tree, paths)).toEqual(['A.O', 'main.o', 'notes', 'sub/lib.o', 'sub/top.log']);
    expect(tree.list('.versions')).not.toContain('build');
  });

  const rules = 'caf\u00e9*\r\n*.tmp\r\n';
  it.for([
    ['a byte-order mark and CRLF', Buffer.from(`\ufeff${rules}`)],
    ['UTF-16LE', Buffer.from(`\ufeff${rules}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${rules}`, 'utf16le').swap16()],
    ['UTF-16 with no mark', Buffer.from(rules, 'utf16le')],
  ] as const)('is read rightly with %s', async ([, bytes]) => {
    const tree = await Tree.open();
    tree.write('.yoreignore', bytes);
    const paths = ['caf\xc3\xa9.txt', 'a.tmp', 'cafe.txt'];
    for (const path of paths) tree.write(path, 'text');
    expect(kept(tree, paths)).toEqual(['cafe.txt']);
  });

  it('takes effect when saved, both ways, and keeps what was saved meanwhile before it is overwritten', async () => {
    const tree = await Tree.open();
    tree.write('log', '1');
    tree.write('.yoreignore', 'log\nd/');
    tree.mkdir('d');
    tree.mkdir('d/e');
    for (const path of ['log', 'd/e/f']) for (const text of ['2', '3']) tree.write(path, text);
    expect([tree.past('log'), tree.list('.versions/@now')]).toEqual([['1'], ['.yoreignore']]);
    tree.remove('.yoreignore');
    tree.write('log', '4');
    tree.remove('d');
    expect([tree.past('log'), tree.past('d/e/f')]).toEqual([['1', '3', '4'], ['3']]);
  });
});

describe('the policy', () => {
  it('write makes each write a version, and stores only that write', async () => {
    const tree = await Tree.open(undefined, { settings: { policy: 'write' } });
    tree.write('f', 'x'.repeat(100_000));
    const before = tree.volume.parts.store.segments.fileBytes();
    const handle = tree.open('f', constants.O_WRONLY);
    for (let i = 0; i < 20; i++) tree.fs.write(handle, i, Buffer.from('y'), ME);
    tree.close(handle);
    expect(tree.past('f').map((text) => text.indexOf('x'))).toEqual(Array.from({ length: 21 }, (_, i) => i));
    expect(tree.volume.parts.store.segments.fileBytes()).toBe(before);
  });

  it('none adds nothing, and keeps the history that there was', async () => {
    const tree = await Tree.open();
    tree.write('f', 'kept');
    tree.volume.configure({ policy: 'none' });
    for (const path of ['f', 'f', 'g']) tree.write(path, `${path} now`);
    expect([tree.list('.versions'), tree.past('f'), tree.text('f')]).toEqual([['f'], ['kept'], 'f now']);
  });
});
