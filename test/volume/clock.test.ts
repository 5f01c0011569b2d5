/** History under a clock that is wrong, corrected, or flapping. */
import { constants } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { realDisk } from '../../src/store/disk.js';
import { TimeSlicer } from '../../src/async/time-slicer.js';
import { Store } from '../../src/store/store.js';
import { LossList } from '../../src/volume/check/losses.js';
import { repairStaleFiles } from '../../src/volume/check/repair-files.js';
import { repairStore } from '../../src/volume/check/repair.js';
import { ambiguityTest } from '../../src/volume/clock-jumps.js';
import { CLOCK_JUMPS } from '../../src/volume/records/well-known-nodes.js';
import { exactTime } from '../../src/volume/times.js';
import { DAY, FalseClock, HOUR, MINUTE, SECOND, YEAR } from '../support/clock.js';
import { hastyDisk } from '../support/disks.js';
import { Bucket, converge, Device, openTree } from '../support/remotes.js';
import { ME, noise, type Tree } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

const reopen = (tree: Tree) => tree.reopen({ disk: hastyDisk });
const stamps = (tree: Tree, path = 'f') => tree.volume.history.versions(path).map(({ time }) => Math.floor(time));
const textAt = (tree: Tree, at: string, path = 'f') => tree.text(`.versions/@${at}/${path}`);

/** Saves, and lets two seconds pass. Returns the time of the save. */
function save(tree: Tree, clock: FalseClock, text: string, path = 'f') {
  const time = clock.now;
  tree.write(path, text);
  clock.pass(2 * SECOND);
  return time;
}

/** Makes a closed store what the first release would have left, which noted no jumps. */
async function forgetJumps(tree: Tree, { isCounted = false } = {}) {
  await tree.volume.close();
  const store = await Store.open(tree.folder);
  store.delete(CLOCK_JUMPS);
  if (!isCounted) store.setCounter('jumps', 0);
  await store.close();
}

const ERRORS: [string, (clock: FalseClock) => void][] = [
  ['a year ahead', (clock) => (clock.error = YEAR)],
  ['three hours ahead', (clock) => (clock.error = 3 * HOUR)],
  ['a year behind', (clock) => (clock.error = -YEAR)],
  ['in 1970', (clock) => clock.resetTo1970()],
];

describe.for(ERRORS)('a clock that was %s', ([, setWrong]) => {
  it.for(['mounted', 'unmounted'])('and corrected while %s misdates no other save', async (how) => {
    const clock = new FalseClock();
    let tree = await openTree();
    const times = [save(tree, clock, 'first')];
    const firstName = tree.list('.versions/f');
    setWrong(clock);
    if (how === 'unmounted') tree = await reopen(tree);
    times.push(save(tree, clock, 'misdated'));
    clock.error = 0;
    if (how === 'unmounted') tree = await reopen(tree);
    times.push(save(tree, clock, 'wanted'));
    const then = clock.text;
    await tree.volume.history.tag('t');
    clock.pass(MINUTE);
    times.push(save(tree, clock, 'spoiled'));

    expect(stamps(tree)).toEqual(times);
    const names = tree.list('.versions/f');
    expect(names.slice(0, 1)).toEqual(firstName);
    expect(names.map((name) => tree.fs.getattr(tree.ino(`.versions/f/${name}`)).mtime.sec * 1000)).toEqual(times);
    expect(times.map((time) => textAt(tree, `${new Date(time).toISOString().slice(0, 19)}Z`))).toEqual(tree.past('f'));
    const labels = [then, 't', '30s', 'now', clock.text, '2026-04-15', '2026-04-20'];
    expect(labels.map((at) => textAt(tree, at)).join()).toBe('wanted,wanted,wanted,spoiled,spoiled,spoiled,spoiled');
    expect(tree.volume.history.tags()[0]!.time / 1000).toBeCloseTo(times[2]! + 2 * SECOND, 0);
    const since = await tree.volume.history.changes('', { since: then });
    expect(since.map(({ time }) => Math.floor(time / 1000))).toEqual(times.slice(3));
    expect((await reopen(tree)).list('.versions/f')).toEqual(names);
  });

  it('erases nothing that keep-within or keep-daily would have kept', async () => {
    for (const settings of [{ 'keep-within': '2d' }, { 'keep-daily': '2' }] as Record<string, string>[]) {
      const clock = new FalseClock();
      const tree = await openTree(undefined, { settings });
      save(tree, clock, 'old');
      clock.pass(MINUTE);
      save(tree, clock, 'old too');
      clock.pass(3 * DAY);
      save(tree, clock, 'yesterday');
      clock.pass(DAY);
      save(tree, clock, 'today');
      setWrong(clock);
      for (const text of ['misdated', 'misdated too']) save(tree, clock, text);
      await tree.volume.prune();
      clock.error = 0;
      save(tree, clock, 'right');
      await tree.volume.prune({ trustClock: true });
      expect(tree.past('f')).not.toContain('old');
      expect(tree.past('f')).toEqual(
        expect.arrayContaining('keep-within' in settings ? ['yesterday', 'today', 'misdated'] : ['yesterday']),
      );
      expect(tree.volume.pendingJump()).toBeUndefined();
      for (const text of ['a', 'b', 'c', 'd']) {
        clock.pass(DAY + HOUR);
        save(tree, clock, text);
      }
      await tree.volume.prune();
      expect(tree.past('f')).toEqual('keep-within' in settings ? ['b', 'c', 'd'] : ['c', 'd']);
    }
  });
});

it('leads every exact time, name and undo back to its version, whatever the clock does', async () => {
  const clock = new FalseClock();
  const errors = fc.constantFrom(0, 0, 50, -50, 4 * SECOND, -4 * SECOND, HOUR, -HOUR, YEAR, -50 * YEAR, 300 * YEAR);
  const steps = fc.array(fc.tuple(errors, fc.constantFrom(7, 1013, HOUR + 101), fc.boolean()), {
    size: 'medium',
    maxLength: 25,
  });
  const property = fc.asyncProperty(steps, async (list) => {
    const tree = await openTree();
    save(tree, clock, 'start');
    const printed: [string, string][] = [];
    for (const [i, [error, pause, restores]] of list.entries()) {
      clock.error = error;
      clock.pass(pause);
      tree.write('f', `${i}`);
      const { time, name } = tree.volume.history.versions('f').at(-1)!;
      if (error < 100 * YEAR) expect(Math.abs(time - clock.now)).toBeLessThan(6);
      printed.push([name, `${i}`]);
      // Past the year 2200 the clock is taken to stand still, so only names tell those saves apart.
      if (error > 100 * YEAR) continue;
      printed.push([exactTime(Math.round(time * 1000)), `${i}`]);
      clock.pass(1);
      if (restores)
        printed.push([exactTime((await tree.volume.history.restore('f', { version: 1 })).beforeTime), `${i}`]);
    }
    const { history, contents } = tree.volume;
    const read = (at: string) => contents.bytes(history.version('f', { at }).content).toString();
    expect(printed.map(([at]) => [at, read(at)])).toEqual(printed);
    expect(internalsOf(tree.volume).clock.state().now).toBeLessThan(2 ** 53);
    await tree.volume.close();
  });
  await fc.assert(property, { seed: 14, numRuns: 20 });
});

it('takes a second that the clock showed twice for its later showing, and says which rows that hides', async () => {
  const clock = new FalseClock();
  const tree = await openTree();
  save(tree, clock, 'early');
  clock.pass(HOUR);
  const twice = clock.text;
  save(tree, clock, 'first showing');
  clock.error = -10 * MINUTE;
  save(tree, clock, 'set back');
  expect([textAt(tree, '1s'), textAt(tree, '3s'), textAt(tree, '5m')]).toEqual(['set back', 'first showing', 'early']);
  clock.pass(20 * MINUTE);
  expect(textAt(tree, twice)).toBe('set back');
  const moments = tree.volume.history.versions('f').map(({ moment }) => moment);
  expect(moments.map(ambiguityTest(internalsOf(tree.volume).clock.state()))).toEqual([false, true, false]);
});

it('dates new saves rightly in a store that the first release left a year ahead', async () => {
  const clock = new FalseClock();
  let tree = await openTree(undefined, { settings: { 'keep-within': '30d' } });
  const times = [save(tree, clock, 'zero'), save(tree, clock, 'one')];
  clock.pass(3 * DAY);
  clock.error = YEAR;
  times.push(save(tree, clock, 'ahead'));
  await forgetJumps(tree);
  clock.error = 0;
  tree = await openTree(tree.folder);
  times.push(save(tree, clock, 'right'));
  await tree.volume.prune();
  expect(stamps(tree)).toEqual(times);
  const labels = [new Date(times[2]!).toISOString(), '2d', '2026-04-18', '2026-04-19'];
  expect(labels.map((at) => textAt(tree, at))).toEqual(['ahead', 'one', 'right', 'right']);
});

it('notes no jump for a transaction that fails, and forgets old nights', async () => {
  const clock = new FalseClock();
  const tree = await openTree();
  const { store, clock: history } = internalsOf(tree.volume);
  const first = save(tree, clock, 'a');
  clock.error = -HOUR;
  expect(() => store.transact(() => (history.next(), store.require('\x01\x02none', undefined!)))).toThrow('missing');
  const second = save(tree, clock, 'b');
  for (let night = 0; night < 1500; night++) {
    clock.skip(10 * HOUR);
    history.next();
  }
  const reopened = await reopen(tree);
  expect(stamps(reopened)).toEqual([first, second]);
  expect(internalsOf(reopened.volume).clock.jumps().length).toBeLessThan(510);
  expect(internalsOf(reopened.volume).clock.isDamaged).toBe(false);
});

it('reports lost jumps as damage, and goes on in order after a repair', async () => {
  const clock = new FalseClock();
  let tree = await openTree();
  clock.error = YEAR;
  save(tree, clock, 'ahead');
  clock.error = 0;
  save(tree, clock, 'right');
  await forgetJumps(tree, { isCounted: true });
  const store = await Store.open(tree.folder);
  store.setCounter('clock', 0);
  await store.close();
  const { damage, repairs, remaining } = await repairStore(tree.folder);
  expect([damage[0]!.problem, repairs[0]!.detail]).toEqual(Array(2).fill(expect.stringContaining("clock's jumps")));
  expect(remaining).toEqual([]);
  tree = await openTree(tree.folder);
  const time = save(tree, clock, 'after');
  expect([tree.past('f'), stamps(tree)[2], textAt(tree, 'now')]).toEqual([['ahead', 'right', 'after'], time, 'after']);
});

it('does not make a repair take a file for older than the version before it', async () => {
  const clock = new FalseClock();
  const tree = await openTree();
  clock.error = YEAR;
  save(tree, clock, 'ahead');
  clock.error = 0;
  save(tree, clock, 'right');
  const internals = internalsOf(tree.volume);
  const [folder, name] = tree.at('f');
  internals.archives.remove(internals.nameLogs.state(internals.nameLogs.of(folder), name).archive, 2);
  const found = new Map([[tree.ino('f'), { dirents: [{ folder, name }], path: 'f' }]]);
  await repairStaleFiles(
    internals,
    found,
    [],
    new LossList(tree.folder, [], realDisk),
    new TimeSlicer(internals.store),
  );
  expect(tree.text('f')).toBe('right');
});

describe('after a large jump forward, retention by age', () => {
  async function jumped() {
    const clock = new FalseClock();
    let tree = await openTree(undefined, { settings: { 'keep-within': '30d' } });
    for (const text of ['1', '2']) save(tree, clock, text);
    await tree.volume.close();
    clock.skip(YEAR);
    tree = await openTree(tree.folder);
    await tree.volume.prune();
    expect(tree.past('f')).toEqual(['1', '2']);
    expect(tree.volume.pendingJump()!.to / 1000).toBeCloseTo(clock.now, -1);
    return { clock, tree };
  }

  it('goes on when the user trusts the clock', async () => {
    const { tree } = await jumped();
    expect(await tree.volume.prune({ dryRun: true, trustClock: true })).toMatchObject({ versions: 1 });
    expect(tree.volume.pendingJump()).toBeDefined();
    await tree.volume.prune({ trustClock: true });
    expect([tree.past('f'), (await reopen(tree)).volume.pendingJump()]).toEqual([['2'], undefined]);
  });

  it('goes on by itself once its span has passed, nights included', async () => {
    const { clock, tree } = await jumped();
    for (let day = 1; day <= 31; day++) {
      if (day === 30) expect(await tree.volume.prune()).toMatchObject({ versions: 0 });
      clock.pass(8 * HOUR);
      clock.skip(16 * HOUR);
      save(tree, clock, `${day}`, 'other');
    }
    await tree.volume.prune();
    expect([tree.past('f'), tree.volume.pendingJump()]).toEqual([['2'], undefined]);
  });

  it('goes on in the end in a volume that is seldom used', async () => {
    const { clock, tree } = await jumped();
    for (let month = 1; month <= 11; month++) {
      clock.skip(30 * DAY);
      save(tree, clock, `${month}`, 'other');
    }
    await tree.volume.prune();
    expect(tree.past('f')).toEqual(['2']);
  });

  it('does not take a long idle mount for one', async () => {
    const clock = new FalseClock();
    let tree = await openTree(undefined, { settings: { 'keep-within': '30d' } });
    for (const text of ['1', '2']) save(tree, clock, text);
    clock.pass(40 * DAY);
    tree = await reopen(tree);
    await tree.volume.prune();
    expect([tree.past('f'), tree.volume.pendingJump()]).toEqual([['2'], undefined]);
  });
});

describe("a version's stamp is that of its close", () => {
  it.for([
    ['a small file', 10],
    ['a large file with coalesced writes', 600_000],
  ] as const)('in %s, though the release or the recovery comes later', async ([, size]) => {
    const clock = new FalseClock();
    const tree = await openTree();
    for (const path of ['f', 'g']) tree.write(path, noise(size));
    const closes = ['g', 'f'].map((path) => {
      clock.pass(SECOND);
      const handle = tree.open(path);
      tree.fs.write(handle, size, Buffer.from('more'), ME);
      tree.fs.flush(handle, ME);
      return { path, handle, time: clock.now };
    });
    clock.pass(SECOND);
    clock.skip(DAY);
    const recovered = await tree.afterKill();
    save(tree, clock, 'a later change', 'other');
    for (const { handle } of closes) tree.fs.release(handle);
    for (const { path, time } of closes) {
      expect([stamps(tree, path)[1], stamps(recovered, path)[1]]).toEqual([time, time]);
      expect(recovered.read(`.versions/@${new Date(time).toISOString()}/${path}`)).toHaveLength(size + 4);
    }
  });

  it('or of the rename that follows it', async () => {
    const clock = new FalseClock();
    const tree = await openTree();
    save(tree, clock, 'old');
    const handle = tree.open('temporary');
    tree.fs.write(handle, 0, Buffer.from('new'), ME);
    tree.fs.flush(handle, ME);
    const between = clock.text;
    clock.pass(2 * SECOND);
    tree.move('temporary', 'f');
    const renamed = clock.text;
    clock.skip(DAY);
    const recovered = await tree.afterKill();
    expect([textAt(recovered, between), textAt(recovered, renamed)]).toEqual(['old', 'new']);
  });

  it('also where that close commits nothing', async () => {
    const clock = new FalseClock();
    const tree = await openTree();
    save(tree, clock, 'old');
    const handle = tree.open('f', constants.O_RDWR | constants.O_TRUNC);
    tree.fs.flush(handle, ME);
    const closed = clock.now;
    clock.pass(SECOND);
    tree.fs.release(handle);
    expect(stamps(tree)[1]).toBe(closed);
  });
});

describe('on a remote', () => {
  it('a clone has the same times, also after a collection, and dates its own saves rightly', async () => {
    const clock = new FalseClock();
    const device = await Device.join(await Bucket.create());
    const times = [save(device.tree, clock, 'first')];
    for (const error of [YEAR, 0]) {
      clock.error = error;
      times.push(save(device.tree, clock, `${error}`));
      await device.push();
    }
    await device.collect();
    const { tree } = await Device.clone(device.bucket);
    expect(tree.list('.versions/f')).toEqual(device.tree.list('.versions/f'));
    times.push(save(tree, clock, 'on the clone'));
    expect([stamps(tree), internalsOf(tree.volume).clock.isDamaged]).toEqual([times, false]);
  });

  it('a clock that was ahead wins no later conflict, and does not make its device the last to have pushed', async () => {
    const clock = new FalseClock();
    const bucket = await Bucket.create();
    const [a, b] = [await Device.join(bucket), await Device.join(bucket)];
    clock.error = YEAR;
    save(a.tree, clock, 'ahead', 'other');
    await a.push();
    clock.error = 0;
    save(b.tree, clock, 'right', 'mine');
    await b.push();
    expect((await Device.clone(bucket)).tree.volume.history.versions('mine')[0]!.time).toBeLessThan(clock.now - SECOND);
    save(a.tree, clock, 'earlier');
    save(b.tree, clock, 'later');
    await converge(a, b);
    expect([a.tree.text('f'), a.tree.list().find((name) => name.startsWith('f.conflict'))]).toEqual([
      'later',
      expect.stringContaining('2026-04-1'),
    ]);
  });
});
