import { beforeEach, expect, it } from 'vitest';
import { stageTheSame } from '../../../src/remote/sync/sets/git-index.js';
import { spoil } from '../../support/damage.js';
import { inspect, work } from '../../support/in-folder.js';
import { internalsOf } from '../../support/internals.js';
import { needsPrograms } from '../../support/programs.js';
import { Bucket, converge, Device, listing, openTree } from '../../support/remotes.js';

beforeEach((context) => needsPrograms(context, 'git'));

const commit = (name: string) => `echo ${name} > ${name}; git add ${name}; git commit -qm ${name}`;
const GC = 'git reflog expire --expire-unreachable=now --all; git gc -q --prune=now';
/** Fails on anything that git objects to. Prints each ref's commit, and the state of the working tree. */
const DESCRIBE = `
  problems=$(git fsck --full --no-dangling 2>&1; git count-objects -v 2>&1 | grep '^warning' || true)
  test -z "$problems" || { echo "$problems" >&2; false; }
  git for-each-ref --format='%(refname:short)=%(subject)' | sed -E 's/conflict-[0-9-]{11}[0-9a-f]{8}/conflict/'
  if [[ -d .git ]]; then git status -sb; fi`;

async function pair(then = '') {
  const a = await Device.join(await Bucket.create());
  await work(a.tree, `git init -qb main; ${commit('base')}; ${then}`);
  await a.push();
  return [a, await Device.clone(a.bucket)] as const;
}

async function state({ tree }: Device, folder = '.') {
  return (await inspect(tree, `cd ${folder}; ${DESCRIBE}`)).replaceAll('\n', ', ');
}

async function agreed(devices: Device[], folder?: string) {
  await converge(...devices);
  const [first, ...others] = devices.map(({ tree }) =>
    Object.entries(listing(tree)).filter(([path]) => !path.endsWith('/index')),
  );
  for (const other of others) expect(other).toEqual(first);
  return state(devices[0]!, folder);
}

/** What both devices start with, what each then does, and what all end with. */
const CASES: Record<string, [string, string, string, string]> = {
  'commits on one branch': ['', commit('a'), commit('b'), 'main=b, main.conflict=a, ## main, ?? a'],
  'commits on two branches': [
    '',
    commit('a'),
    `git switch -qc topic; ${commit('b')}`,
    'main=a, topic=b, ## topic, ?? a',
  ],
  'a commit and git status': ['', commit('a'), 'git status', 'main=a, ## main'],
  'a commit and git add': ['', commit('a'), 'touch b; git add b', 'main=a, ## main, ?? b'],
  'a commit and a checkout': ['', commit('a'), 'git switch -qc topic', 'main=a, topic=base, ## main'],
  'a commit and a gc': ['', commit('a'), GC, 'main=a, ## main'],
  'a commit that is packed and one that is not': [
    GC,
    commit('a'),
    `${commit('b')}; ${GC}`,
    'main=b, main.conflict=a, ## main, ?? a',
  ],
  'packed commits on two branches': [
    GC,
    `git switch -qc one; ${commit('a')}; ${GC}`,
    `git switch -qc two; ${commit('b')}; ${GC}`,
    'main=base, one=a, two=b, ## two, ?? a',
  ],
  'a commit on a branch that the other deletes and prunes': [
    `git switch -qc topic; ${commit('t')}; git switch -q main`,
    `git branch -qD topic; ${GC}`,
    `git switch -q topic; ${commit('b')}`,
    'main=base, topic=b, ## topic',
  ],
  'a commit with no branch and a later one': [
    '',
    `git switch -qd; ${commit('a')}`,
    commit('b'),
    'detached.conflict=a, main=b, ## main, ?? a',
  ],
  'an unfinished merge and a commit': [
    `git switch -qc topic; ${commit('t')}; git switch -q main`,
    'git merge -q --no-ff --no-commit topic',
    commit('b'),
    'main=b, topic=t, ## main, ?? t',
  ],
  'a commit and the deletion of the repository': ['', commit('a'), 'rm -rf .git', 'main=a, ## main'],
};

it.each(Object.keys(CASES))('merges %s', async (name) => {
  const [start, byA, byB, expected] = CASES[name]!;
  const [a, b] = await pair(start);
  await work(a.tree, byA);
  await work(b.tree, byB);
  for (const device of [a, b]) await device.push();
  // Each is whole at once, without waiting for what the other makes of the conflict.
  for (const device of [a, b]) {
    expect((await device.pull()).waiting).toEqual([]);
    expect(await state(device)).toBe(expected);
  }
  await converge(a, b);
  await a.collect();
  expect(await agreed([await Device.join(a.bucket), a, b])).toBe(expected);
  expect(a.tree.find('.git/MERGE_HEAD')).toBeUndefined();
});

it('pushes a commit before it applies the gc of another device', async () => {
  const [a, b] = await pair(`git switch -qc topic; ${commit('t')}; git switch -q main`);
  await work(a.tree, `git branch -qD topic; ${GC}`);
  await work(b.tree, 'git branch copy topic');
  await a.push();
  await b.pull();
  expect(await state(b)).toBe('copy=t, main=base, ## main');
  expect(await agreed([a, b])).toBe('copy=t, main=base, ## main');
});

it('passes on a gc, and the deletion of a rescued ref', async () => {
  const [a, b] = await pair();
  await work(a.tree, commit('a'));
  await work(b.tree, commit('b'));
  await converge(a, b);
  await work(
    a.tree,
    `rm a; lost=$(git branch --list '*conflict*'); git merge -qm both $lost; git branch -qd $lost; ${GC}`,
  );
  expect(await agreed([a, b])).toBe('main=both, ## main');
  expect(b.tree.list('.git/objects')).toEqual(['info', 'pack']);
});

it('sends no ref in a large push that cannot read one of the objects', { timeout: 120_000 }, async () => {
  const [a, b] = await pair();
  await work(
    a.tree,
    'head -c 900000 /dev/urandom > big; git add big; git commit -qm big; git rm -q --cached big; rm big',
  );
  const id = (await inspect(a.tree, 'git rev-parse HEAD:big')).trim();
  const path = `.git/objects/${id.slice(0, 2)}/${id.slice(2)}`;
  const object = a.tree.read(path);
  // These names sort between the objects and the refs.
  for (let i = 0; i < 2000; i++) a.tree.write(`.git/other${i}`, '');
  await internalsOf(a.tree.volume).store.checkpoint();
  spoil(a.tree.folder, object.subarray(100_000));
  a.tree.volume.store.dropCaches();
  expect((await a.push()).damaged).toBeGreaterThan(0);
  await b.pull();
  expect(await state(b)).toBe('main=base, ## main');
  a.tree.write(path, object);
  expect(await agreed([a, b])).toBe('main=big, ## main, D  big');
});

it('takes an old copy of a repository for no change, and brings back nothing that a gc dropped', async () => {
  const [a, b] = await pair();
  const copy = await Device.join(a.bucket);
  for (const [path, description] of Object.entries(listing(a.tree)))
    if (description.startsWith('100')) copy.tree.write(path, a.tree.read(path));
    else copy.tree.mkdir(path);
  await work(a.tree, commit('a'));
  await a.push();
  const id = await work(a.tree, `git rev-parse HEAD; ${GC}`);
  expect(await agreed([a, copy, b])).toBe('main=a, ## main');
  expect(a.tree.find(`.git/objects/${id.slice(0, 2)}/${id.slice(2)}`)).toBeUndefined();
});

it('keeps the stashes of both devices', async () => {
  const [a, b] = await pair();
  await work(a.tree, 'for n in 1 2; do echo $n > base; git stash push -qm a$n; done');
  await work(b.tree, 'echo b > base; git stash push -qm b');
  await agreed([a, b]);
  const stashes = `git log -g --format=%s $(git for-each-ref --format='%(refname)' 'refs/stash*') | sort | xargs`;
  expect(await inspect(a.tree, stashes)).toBe('On main: a1 On main: a2 On main: b');
});

it('merges pushes to a bare repository', async () => {
  const [a, b] = await pair('git clone -q --bare . bare; rm -rf .git base');
  const pushOf = (name: string) => `git clone -q bare w; (cd w; ${commit(name)}; git push -q); rm -rf w`;
  await work(a.tree, `${pushOf('a')}; git -C bare gc -q`);
  await work(b.tree, pushOf('b'));
  expect(await agreed([a, b], 'bare')).toBe('main=b, main.conflict=a');
});

it('keeps the index of a linked working tree with its branch', async () => {
  const relative = `echo gitdir: ../.git/worktrees/w > w/.git; echo ../../../w/.git > .git/worktrees/w/gitdir`;
  const [a, b] = await pair(`git worktree add -q w; ${relative}`);
  await work(a.tree, `cd w; ${commit('a')}`);
  await work(b.tree, `${commit('b')}; cd w; touch c; git add c`);
  await agreed([a, b]);
  expect(await inspect(b.tree, 'git log -1 --format=%s; git status -s -uno; git -C w status -s')).toBe('b\n?? c');
});

it('waits while git holds a lock, and neither sends a lock nor clones one', async () => {
  const [a, b] = await pair();
  b.tree.write('.git/index.lock', 'held');
  b.tree.write('Cargo.lock', 'an ordinary file');
  const before = listing(b.tree, '.git');
  await work(a.tree, commit('a'));
  await converge(a, b);
  expect((await b.pull()).waiting).toEqual([{ path: '.git', obstacle: 'busy' }]);
  expect(listing(b.tree, '.git')).toEqual(before);
  for (const { tree } of [a, await Device.clone(a.bucket, b.status.device)])
    expect([tree.find('.git/index.lock'), tree.text('Cargo.lock')]).toEqual([undefined, 'an ordinary file']);
  b.tree.remove('.git/index.lock');
  expect(await agreed([b, a])).toBe('main=a, ## main, ?? Cargo.lock');
});

it.each(['sha1 2', 'sha1 3', 'sha256 4'])('tells a refreshed index from a staged change, with %s', async (variant) => {
  const [hash, version] = variant.split(' ');
  const tree = await openTree();
  await work(
    tree,
    `git init -qb main --object-format=${hash}; mkdir folder; touch folder/{a,bb,ccc} later; git add folder
    ${version === '2' ? 'true' : 'git add -N later'}; git update-index --index-version ${version}; cp .git/index first
    touch -d 2001-01-01 folder/*; git status; git write-tree; cp .git/index refreshed
    git update-index --chmod=+x folder/ccc; cp .git/index staged; rm -rf .git`,
  );
  const [first, refreshed, staged] = [tree.read('first'), tree.read('refreshed'), tree.read('staged')];
  expect(first.equals(refreshed)).toBe(false);
  expect([refreshed, staged, first.subarray(0, 70)].map((index) => stageTheSame(first, index))).toEqual([
    true,
    false,
    false,
  ]);
});
