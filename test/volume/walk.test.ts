import { describe, expect, it } from 'vitest';
import { mergeByName, type NodePair, type Visit, walk, walkInSlices } from '../../src/volume/walk.js';

interface Tree {
  [name: string]: Tree;
}

const sample = (): Tree => ({ a: { x: {}, y: { z: {} } }, 'a.b': {}, c: { w: {} } });
const ALL = ['', 'a', 'a/x', 'a/y', 'a/y/z', 'a.b', 'c', 'c/w'];
const children = ({ node }: { node: Tree }): [string, Tree][] => Object.entries(node);
const pathsOf = (visits: Iterable<{ path: string }>): string[] => Array.from(visits, ({ path }) => path);
const eventOf = ({ isLeaving, path }: Visit<Tree>): string => `${isLeaving ? '-' : '+'}${path}`;

describe('walk', () => {
  it('gives each node before its children, after them, or both', () => {
    expect(pathsOf(walk(sample(), { children }))).toEqual(ALL);
    expect(pathsOf(walk(sample().a!, { children, on: 'leave', path: 'a' }))).toEqual(['a/x', 'a/y/z', 'a/y', 'a']);
    expect(Array.from(walk(sample().c!, { children, on: 'both' }), eventOf)).toEqual(['+', '+w', '-w', '-']);
  });

  it('leaves a skipped folder without listing it', () => {
    const events: string[] = [];
    for (const visit of walk(sample(), { children, on: 'both' })) {
      events.push(eventOf(visit));
      if (visit.parent) visit.skip();
    }
    expect(events).toEqual(['+', '+a', '-a', '+a.b', '-a.b', '+c', '-c', '-']);
  });

  it('leaves out what the filter refuses, and counts the rest', () => {
    const counts: number[] = [];
    const visits = walk(sample(), { children, filter: ({ name }) => name !== 'a', progress: (n) => counts.push(n) });
    expect(pathsOf(visits)).toEqual(['', 'a.b', 'c', 'c/w']);
    expect(counts).toEqual([1, 2, 3, 4]);
  });

  it("hands a folder's state down, and not to its siblings", () => {
    const states: string[] = [];
    for (const visit of walk<Tree, string>(sample(), { children, state: '.' })) {
      states.push(visit.state);
      if (visit.name === 'a') visit.state = 'a';
    }
    expect(states.join('')).toBe('..aaa...');
  });

  it('resumes after any path, also one that is gone', () => {
    const resumed = (top: Tree, after: string, path = ''): string[] =>
      pathsOf([...walk(top, { children, after, path })].filter(({ isRepeat }) => !isRepeat));
    for (const [i, after] of ALL.entries()) expect(resumed(sample(), after)).toEqual(ALL.slice(i + 1));
    expect(resumed(sample(), 'a/xx/gone')).toEqual(ALL.slice(3));
    expect(resumed(sample().a!, 'a/x', 'a')).toEqual(['a/y', 'a/y/z']);
  });

  it('goes through two trees side by side', () => {
    const top: NodePair<Tree> = [
      { c: { old: {} }, b: {} },
      { a: { new: {} }, c: {} },
    ];
    const visits = walk(top, {
      children: ({ node: [a, b] }) => mergeByName(a && Object.entries(a), b && Object.entries(b)),
    });
    const shown = Array.from(visits, ({ path, node: [a, b] }) => `${a ? '<' : ''}${b ? '>' : ''}${path}`);
    expect(shown).toEqual(['<>', '>a', '>a/new', '<b', '<>c', '<c/old']);
  });

  it('goes 20,000 folders deep', async () => {
    let top: Tree = {};
    for (let i = 0; i < 20_000; i++) top = { d: top };
    expect([...walk(top, { children, on: 'both' })]).toHaveLength(40_002);
    let longest = 0;
    for await (const { path } of walkInSlices(top, { children, on: 'leave' }, { pause: () => undefined }))
      longest = Math.max(longest, path.length);
    expect(longest).toBe(39_999);
  });
});

describe('walkInSlices', () => {
  it('is cancelled by a pause that throws, even while it leaves everything out', async () => {
    const controller = new AbortController();
    const asked: string[] = [];
    const filter = ({ name }: Visit<Tree>): boolean => {
      asked.push(name);
      controller.abort(new Error('cancelled'));
      return false;
    };
    const visits = walkInSlices(sample(), { children, filter }, { pause: () => controller.signal.throwIfAborted() });
    await visits.next();
    await expect(visits.next()).rejects.toThrow('cancelled');
    expect(asked).toEqual(['a']);
  });

  it('pauses where a slow listing lets it', async () => {
    const events: string[] = [];
    function* slowly({ node }: Visit<Tree>): Generator<[string, Tree] | undefined> {
      for (const entry of Object.entries(node)) yield* [undefined, entry];
    }
    for await (const { path } of walkInSlices({ a: {} }, { children: slowly }, { pause: () => void events.push('.') }))
      events.push(`+${path}`);
    expect(events).toEqual(['+', '.', '.', '+a', '.', '.']);
  });

  it('sees what changed during a pause if it refreshes nodes', async () => {
    const top: Tree = { a: {}, b: {}, c: {} };
    const paths: string[] = [];
    const pause = async (): Promise<void> => {
      await Promise.resolve();
      if (paths.at(-1) !== 'a') return;
      delete top.b;
      top.c = { new: {} };
    };
    for await (const { path } of walkInSlices(top, { children, refresh: (folder, name) => folder[name] }, { pause }))
      paths.push(path);
    expect(paths).toEqual(['', 'a', 'c', 'c/new']);
  });
});
