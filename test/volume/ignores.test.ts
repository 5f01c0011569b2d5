import { constants } from 'node:fs';
import { describe, expect, it, vi } from 'vitest';
import { Ignores } from '../../src/volume/history/ignores.js';
import { ME, Tree } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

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
    ['CR alone', Buffer.from(rules.replaceAll('\n', ''))],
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

describe('the rules of .yoreignore', () => {
  async function keptDespite(rules: string, paths: string[]) {
    const tree = await Tree.open();
    tree.write('.yoreignore', rules);
    for (const path of paths) tree.write(path, 'text');
    return kept(tree, paths);
  }

  it('let an inner file take back a folder that an outer one ignores', async () => {
    const tree = await Tree.open();
    for (const folder of ['build', 'pkg', 'pkg/build']) tree.mkdir(folder);
    tree.write('.yoreignore', 'build/\n*.o');
    tree.write('pkg/.yoreignore', '!build/');
    const paths = ['build/main.c', 'pkg/build/main.c', 'pkg/build/main.o'];
    for (const path of paths) tree.write(path, 'text');
    expect(kept(tree, paths)).toEqual(['pkg/build/main.c']);
  });

  it('can name a carriage return in brackets', async () => {
    expect(await keptDespite('Icon[\r]\n', ['Icon\r', 'Icon', ']'])).toEqual(['Icon', ']']);
  });

  it('may have any number of wildcards, even where a name nearly matches', async () => {
    const [miss, hit] = ['a'.repeat(255), `${'a'.repeat(254)}b`];
    expect(await keptDespite(`${'*a'.repeat(100)}*[b]`, [miss, hit])).toEqual([miss]);
  });

  it('may be 50,000, of which the last that matches decides', async () => {
    const shapes = ['name#', '*.e#', 'p#*', '*-#-*', '/top#', '**/d#/*.o', 'f#_[0-9]?', '*.same'];
    const rules = Array.from({ length: 50_000 }, (_, i) => shapes[i % shapes.length]!.replace('#', `${i}`));
    const ignored = ['name49992', 'a.e9', 'p49994x', 'a-11-b', 'top4', 'f6_1x', 'a.same'];
    const others = ['name1', 'a.e1', 'a-12-b', 'f6_x1'];
    const text = ['!a.e9', ...rules, '!a.e1'].join('\n');
    expect(await keptDespite(text, [...ignored, ...others])).toEqual(others);
  });

  it('follow a folder that is moved, without being read again', async () => {
    const tree = await Tree.open();
    tree.write('.yoreignore', '/b/f');
    tree.mkdir('a');
    const reads = vi.spyOn(tree.volume.contents, 'bytes');
    tree.move('a', 'b');
    for (const path of ['b/f', 'b/g']) tree.write(path, 'text');
    expect([reads.mock.calls, kept(tree, ['b/f', 'b/g'])]).toEqual([[], ['b/g']]);
  });
});

describe('a .yoreignore that does not work as meant', () => {
  const warningsOf = ({ volume }: Tree) => new Ignores(internalsOf(volume).inodes, volume.contents).warnings();
  const numbered = (count: number, line: (i: number) => string) => Array.from({ length: count }, (_, i) => line(i));
  const alike = numbered(2001, (i) => `[${i}]?`).join('\n');

  it.for([
    ['a legacy code page', '# \xe9\ncaf\xe9\n*.o', 'encoding', 2, /line 2 is not UTF-8.*legacy code page/, []],
    ['an open bracket', '*.o\n\n[ab', 'rule', 3, /line 3 is left out.*never closed/, []],
    ['an unknown class', '[[:word:]]\n*.o', 'rule', 1, /unknown \[:class:\]/, []],
    ['a last backslash', '*.o\nbuild\\', 'rule', 2, /ends in a backslash/, []],
    ['a stray NUL', '*.o\n*\0x\n', 'rule', 2, /NUL/, []],
    ['too many bytes', '*.o\n#'.padEnd(2 ** 20 + 1), 'too-large', null, /limit of 1 MiB/, ['d/a.o']],
    ['too many rules without plain text', `*.o\n${alike}`, 'too-complex', null, /limit of 2000 rules/, ['d/a.o']],
  ] as const)('is reported for %s', async ([, text, reason, line, message, unignored]) => {
    const log: string[] = [];
    const tree = await Tree.open(undefined, { log: (entry) => log.push(entry) });
    tree.mkdir('d');
    tree.write('d/.yoreignore', Buffer.from(text, 'latin1'));
    for (const path of ['d/a.o', 'd/a.c']) tree.write(path, 'text');
    expect(kept(tree, ['d/a.o', 'd/a.c'])).toEqual([...unignored, 'd/a.c']);
    const warnings = await warningsOf(await tree.reopen());
    expect(warnings).toEqual([{ path: 'd/.yoreignore', reason, line, message: expect.stringMatching(message) }]);
    expect(log).toEqual([`d/.yoreignore: ${warnings[0]!.message}`]);
  });

  it('has its first ten bad rules named, and the rest counted', async () => {
    const tree = await Tree.open();
    tree.write('.yoreignore', numbered(25, (i) => `[${i}`).join('\n'));
    const warnings = await warningsOf(tree);
    expect([warnings.length, warnings.at(-1)!.message]).toEqual([11, 'more rules are left out from line 11 on: 15']);
  });

  it('is not reported inside an ignored folder, where it has no effect', async () => {
    const tree = await Tree.open();
    tree.write('.yoreignore', 'vendor/\ncaf\u00e9');
    tree.mkdir('vendor');
    tree.write('vendor/.yoreignore', '[');
    expect(await warningsOf(tree)).toEqual([]);
  });
});

describe('the policy', () => {
  it('write makes each write a version, and stores only that write', async () => {
    const tree = await Tree.open(undefined, { settings: { policy: 'write' } });
    tree.write('f', 'x'.repeat(100_000));
    const before = internalsOf(tree.volume).store.segments.fileBytes();
    const handle = tree.open('f', constants.O_WRONLY);
    for (let i = 0; i < 20; i++) tree.fs.write(handle, i, Buffer.from('y'), ME);
    tree.close(handle);
    expect(tree.past('f').map((text) => text.indexOf('x'))).toEqual(Array.from({ length: 21 }, (_, i) => i));
    expect(internalsOf(tree.volume).store.segments.fileBytes()).toBe(before);
  });

  it('none adds nothing, and keeps the history that there was', async () => {
    const tree = await Tree.open();
    tree.write('f', 'kept');
    tree.volume.configure({ policy: 'none' });
    for (const path of ['f', 'f', 'g']) tree.write(path, `${path} now`);
    expect([tree.list('.versions'), tree.past('f'), tree.text('f')]).toEqual([['f'], ['kept'], 'f now']);
  });
});
