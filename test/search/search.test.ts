import { describe, expect, test } from 'vitest';
import { YoreError } from '../../src/errors.js';
import { find } from '../../src/search/find.js';
import { grep } from '../../src/search/grep.js';
import type { Finding, FindRequest, FoundName, GrepRequest, Match } from '../../src/search/types.js';
import { spoil } from '../support/damage.js';
import { lazyClone } from '../support/eviction.js';
import { Bucket, Device } from '../support/remotes.js';
import { ME, noise, Tree } from '../support/stores.js';

const ranges = (versions: number[][] = []) => versions.map((range) => [...new Set(range)].join('-')).join();

function shown(finding: Finding<Match>) {
  if ('found' in finding) {
    const { path, versions, line } = finding.found;
    return line === undefined ? path : `${path}:${ranges(versions)}:${Buffer.from(line, 'latin1')}`;
  }
  return `${finding.unsearched.reason} ${finding.unsearched.path}:${ranges(finding.unsearched.versions)}`;
}

async function search({ volume }: Tree, pattern: string, more: Partial<GrepRequest> = {}) {
  const lines: string[] = [];
  const request = { path: '', patterns: [pattern], ...more };
  const report = await grep(volume, request, async (some) => void lines.push(...some.map(shown)));
  return { lines, report };
}

const lines = async (...args: Parameters<typeof search>) => (await search(...args)).lines;

async function names({ volume }: Tree, request: Partial<FindRequest> = {}) {
  const all: FoundName[] = [];
  await find(volume, { path: '', ...request }, async (some) => {
    for (const finding of some) if ('found' in finding) all.push(finding.found);
  });
  return all.map(({ path, kind, deleted }) => path + (kind === 'folder' ? '/' : '') + (deleted ? ' gone' : ''));
}

/** A deleted folder, a renamed one, a name that was a file and is a folder, and a save through a temporary file. */
async function tangled() {
  const tree = await Tree.open();
  for (const folder of ['gone', 'before']) tree.mkdir(folder);
  for (const text of ['heron 1\n', 'heron 1\nheron 2\n', 'none\n', 'heron 1\nheron 1\n'])
    tree.write('gone/essay', text);
  tree.remove('gone');
  tree.write('before/f', 'heron 3');
  tree.move('before', 'later');
  tree.write('both', 'heron 4');
  tree.remove('both');
  tree.mkdir('both');
  tree.write('both/f', 'none');
  tree.write('both/f.new', 'heron 5');
  tree.move('both/f.new', 'both/f');
  return tree;
}

describe('grep', () => {
  test('gives each line once for each file, whatever became of the file', async () => {
    const tree = await tangled();
    expect(await lines(tree, 'heron')).toEqual([
      'both:1:heron 4',
      'both/f:2:heron 5',
      'gone/essay:1-2,4:heron 1',
      'gone/essay:2:heron 2',
      'later/f:1:heron 3',
    ]);
    expect(await lines(tree, 'heron', { path: 'before' })).toEqual(['before/f:1:heron 3']);
    expect(await lines(tree, '2', { path: 'gone/essay' })).toEqual(['gone/essay:2:heron 2']);
    expect(await lines(tree, 'heron', { pathsOnly: true, exclude: ['both'] })).toEqual(['gone/essay', 'later/f']);
    const since = tree.volume.history.versions('gone/essay')[1]!.moment;
    expect(await lines(tree, 'heron', { path: 'gone', since })).toEqual(['gone/essay:4:heron 1']);
    await expect(search(tree, 'x', { path: 'never' })).rejects.toMatchObject({ code: 'ENOENT' });
  });

  test('finds a save in a file that is still open', async () => {
    const tree = await Tree.open();
    const handle = tree.open('log');
    tree.fs.write(handle, 0, Buffer.from('heron'), ME);
    await tree.fs.sync(tree.ino('log'));
    expect(await lines(tree, 'heron')).toEqual(['log:1:heron']);
    tree.close(handle);
  });

  test('reads every version of a compacted chain, and each distinct content once', async () => {
    const tree = await Tree.open();
    const text = Array.from({ length: 200 }, (_, i) => noise(20, i).toString('hex'));
    for (let i = 0; i < 90; i++) for (const path of ['a', 'b']) tree.write(path, text.with(i, `heron ${i}`).join('\n'));
    await tree.volume.compact();
    const expected = ['a', 'b'].flatMap((path) => Array.from({ length: 90 }, (_, i) => `${path}:${i + 1}:heron ${i}`));
    expect(await search(tree, '^heron')).toEqual({
      lines: expected,
      report: { files: 2, versions: 180, contents: 90 },
    });
  });

  test('reads UTF-16 and Latin-1, and skips binary files', async () => {
    const tree = await Tree.open();
    const utf16 = (text: string) => Buffer.from(text, 'utf16le');
    const text = 'серая цапля\r\ncafé\r\n';
    const files = {
      a: utf16(text),
      b: utf16(`\ufeff${text}`),
      c: utf16(text).swap16(),
      d: utf16(`\ufeff${text}`).swap16(),
    };
    for (const [path, bytes] of Object.entries(files)) tree.write(path, bytes);
    tree.write('e', '\ufeffcafé');
    tree.write('latin', Buffer.from('café', 'latin1'));
    tree.write('binary', 'café\n\0\x01\x02');
    expect(await lines(tree, '^CAFÉ$', { ignoreCase: true, pathsOnly: true })).toEqual([...'abcde', 'latin']);
    expect(await lines(tree, '^серая')).toEqual([...'abcd'].map((path) => `${path}:1:серая цапля`));
  });

  test('takes plain text, whole words and several patterns, and explains a malformed one', async () => {
    const tree = await Tree.open();
    tree.write('f', 'a.c(\nabc\nabcé\nx-y\n');
    expect(await lines(tree, 'a.c(', { fixed: true })).toEqual(['f:1:a.c(']);
    expect(await lines(tree, '', { patterns: ['abc', 'x\\-y'], wholeWords: true })).toEqual(['f:1:abc', 'f:1:x-y']);
    expect(await lines(tree, 'ABC', { ignoreCase: true })).toEqual(['f:1:abc', 'f:1:abcé']);
    await expect(search(tree, 'a)(b', { wholeWords: true })).rejects.toThrow(/malformed.*\n.*-F/);
  });

  test('finds a match anywhere in a huge line, and beyond a huge hole', async () => {
    const tree = await Tree.open();
    // The line is first cut at 1.25 MiB.
    tree.write('line', `${'x'.repeat(1.25 * 2 ** 20 - 3)}heron${'x'.repeat(2 ** 21)}y`);
    tree.write('sparse', 'text\n'.repeat(2000));
    tree.write('sparse', 'heron\n', 2 ** 40);
    const excerpt = `line:1:...${'x'.repeat(200)}heron${'x'.repeat(795)}...`;
    expect(await lines(tree, 'heron')).toEqual([excerpt, 'sparse:2:heron']);
    expect(await lines(tree, 'x$|^x{3}h', { path: 'line' })).toEqual([]);
  });

  test('stops a pattern that backtracks without end, by itself or when the reader goes', async () => {
    const tree = await Tree.open();
    tree.write('f', `${'a'.repeat(80)}!`);
    const request = { path: '', patterns: ['(a+)+$'] };
    const stopped = grep(tree.volume, request, async () => undefined, { patienceMs: 200 });
    await expect(stopped).rejects.toThrow(/stopped after .* in version 1 of f/);
    let calls = 0;
    const leave = () => (++calls < 4 ? Promise.resolve() : Promise.reject(new YoreError('EPIPE')));
    await expect(grep(tree.volume, request, leave, { patienceMs: Infinity })).rejects.toMatchObject({ code: 'EPIPE' });
  });

  test('names a damaged version, and searches the rest', async () => {
    let tree = await Tree.open();
    const lost = Buffer.from(`${noise(50_000).toString('hex')}\nheron`);
    for (const text of ['heron', lost, 'heron\n']) tree.write('f', text);
    tree.write('g', 'heron');
    await tree.volume.close();
    spoil(tree.folder, lost);
    tree = await tree.reopen();
    expect(await lines(tree, 'heron')).toEqual(['f:1,3:heron', 'damaged f:2', 'g:1:heron']);
  });

  test('downloads evicted versions, and names those that it may not or cannot get', async () => {
    const bucket = await Bucket.create();
    const first = await Device.join(bucket);
    for (const text of ['heron', 'none']) first.tree.write('f', text);
    await first.push();
    const clone = await lazyClone(bucket);
    expect(await lines(clone.tree, 'heron', { onlyLocal: true })).toEqual(['skipped f:1-2']);
    expect(await lines(clone.tree, 'heron')).toEqual(['f:1:heron']);
    const offline = await lazyClone(bucket);
    offline.intercept = () => Promise.reject(new YoreError('UNREACHABLE'));
    expect(await lines(offline.tree, 'heron')).toEqual(['unavailable f:1-2']);
  });
});

test('find matches names, or paths if the glob has a slash', async () => {
  const tree = await tangled();
  expect(await names(tree, { onlyDeleted: true })).toEqual([
    'before/ gone',
    'both gone',
    'gone/ gone',
    'gone/essay gone',
  ]);
  expect(await names(tree, { glob: 'f' })).toEqual(['both/f', 'later/f']);
  expect(await names(tree, { glob: 'G*/*', ignoreCase: true })).toEqual(['gone/essay gone']);
  expect(await names(tree, { glob: 'bo*/' })).toEqual(['both/']);
  expect(await names(tree, { path: 'before' })).toEqual(['before/f gone']);
  await expect(names(tree, { glob: '[a' })).rejects.toThrow('never closed');
});
