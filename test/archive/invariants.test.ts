import { describe, expect, it } from 'vitest';
import { Archives, BLANK_VERSION } from '../../src/archive/archives.js';
import { viewOf } from '../../src/archive/views/overlay.js';
import { byOperation } from '../../src/archive/views/replayed.js';
import { invariant } from '../../src/errors.js';
import { ERRNO, errnoFor } from '../../src/fuse/errno.js';
import { Directory } from '../../src/store/directory.js';
import { minorKey } from '../../src/store/keys.js';
import { PAGE } from '../../src/store/minor.js';
import { TEXT } from '../../src/store/schema.js';
import { noise, openStore } from '../support/stores.js';

async function open(folder?: string) {
  const lines: string[] = [];
  const store = await openStore(folder, { log: (line) => void lines.push(line) });
  const archives = new Archives(store);
  const { contents } = archives;
  const pinned = (node: number) => (contents.pin(node), node);
  const viewOn = (node: number) => viewOf(contents, [{ node, offset: 0, length: contents.length(node) }]);
  return {
    store,
    archives,
    contents,
    lines,
    viewOn,
    add: (seed = 0) => store.transact(() => pinned(contents.addBytes(noise(5000, seed)))),
    addView: (source: number) => store.transact(() => pinned(contents.add(viewOn(source)))),
  };
}

type Opened = Awaited<ReturnType<typeof open>>;

/** Runs `work` in a transaction that writes a counter first, and returns the error. */
function failureOf({ store }: Opened, work: () => unknown): unknown {
  try {
    store.transact(() => (store.count('written', 1), work()));
  } catch (error) {
    return error;
  }
  return undefined;
}

it('rolls back, logs once and gives EIO when an invariant is broken', async () => {
  const opened = await open();
  const { store, lines } = opened;
  const error = failureOf(opened, () => store.transact(() => invariant(false, 'up must be up')));
  expect(error).toMatchObject({ code: 'EIO', cause: { code: 'BROKEN_INVARIANT' } });
  expect(errnoFor(error, 'FLUSH', store.log)).toBe(ERRNO.EIO);
  expect(lines).toEqual([expect.stringMatching(/^[^\n]*up must be up[^\n]*invariants\.test[^\n]*$/)]);
  expect(store.counter('written')).toBe(0);
  expect(store.count('written', 1)).toBe(1);
});

/** Each prepares a store, and returns the mistake to make in it. */
const MISTAKES: Record<string, (opened: Opened) => () => unknown> = {
  'no pins to release'({ contents, add, addView }) {
    const node = add();
    addView(node);
    contents.unpin(node);
    return () => contents.unpin(node);
  },
  'no uses to release'({ contents, add, addView }) {
    const source = add();
    const view = addView(source);
    contents.annotate(source, { uses: 0 });
    return () => contents.unpin(view);
  },
  'made from itself'({ contents, add, addView, viewOn }) {
    const node = add();
    const top = addView(addView(node));
    return () => contents.rewrite(node, viewOn(top));
  },
  'keep the length'({ store, contents, add }) {
    const node = add();
    return () => contents.rewrite(node, store.segments.create(noise(10)));
  },
  'must stay local'({ contents, add, addView }) {
    const node = add();
    addView(node);
    return () => contents.rewrite(node, byOperation(node, 5000));
  },
  'moments must not fall'({ archives, add }) {
    const archive = archives.create();
    archives.append(archive, { ...BLANK_VERSION, time: 20, content: add(1) });
    return () => archives.append(archive, { ...BLANK_VERSION, time: 10, content: add(2) });
  },
  'order of their numbers'({ archives }) {
    const archive = archives.create();
    archives.reinstate(archive, 2, BLANK_VERSION, '');
    return () => archives.reinstate(archive, 2, BLANK_VERSION, '');
  },
  'more live bytes'({ contents }) {
    return () => contents.packs.set(99, { bytes: 10, liveBytes: 11, quality: 5, crowded: false });
  },
  'shared file must not lose'({ store, contents, add }) {
    const { data } = contents.get(add());
    store.segments.discard(data);
    return () => store.segments.discard(data);
  },
  'one value or one child'({ store }) {
    const key = minorKey(store.newNode(), 9);
    store.put(key, PAGE, { keys: ['a'], values: [], children: [], lastPage: 0, lastNumber: 0 });
    return () => new Directory(store, key, TEXT).set('b', 'value');
  },
};

it.for(Object.entries(MISTAKES))('asserts: %s', async ([message, prepare]) => {
  const opened = await open();
  expect(failureOf(opened, prepare(opened))).toMatchObject({ code: 'EIO' });
  expect(opened.lines).toEqual([expect.stringContaining(message)]);
  expect(opened.store.counter('written')).toBe(0);
});

describe('records that damage may have left', () => {
  it('let a deletion succeed where a count is too low, and keep the bytes of the file that remains', async () => {
    const before = await open();
    const source = before.add();
    const view = before.addView(source);
    before.contents.annotate(source, { uses: 0 });
    await before.store.close();
    const { contents, lines, add } = await open(before.store.folder);
    add(1);
    contents.unpin(view);
    expect(contents.get(source).tally).toMatchObject({ pins: 1, uses: 0 });
    expect(contents.bytes(source)).toEqual(noise(5000));
    expect(lines).toEqual([expect.stringContaining('fewer uses')]);
  });

  it('let a save succeed where the clock is behind the latest version', async () => {
    const before = await open();
    const archive = before.archives.create();
    before.archives.append(archive, { ...BLANK_VERSION, time: 1000, content: before.add() });
    await before.store.close();
    const { archives, add, lines } = await open(before.store.folder);
    for (const time of [10, 20]) archives.append(archive, { ...BLANK_VERSION, time, content: add(time) });
    expect([archives.lastNumber(archive), lines]).toEqual([3, []]);
  });
});
