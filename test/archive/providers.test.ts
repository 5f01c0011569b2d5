import { expect, it } from 'vitest';
import { materialize } from '../../src/archive/materialize.js';
import type { ContentProvider } from '../../src/archive/provider.js';
import { damageIn, Verifier } from '../../src/archive/verifier.js';
import { viewOf } from '../../src/archive/views/overlay.js';
import { byOperation } from '../../src/archive/views/replayed.js';
import { TimeSlicer } from '../../src/async/time-slicer.js';
import { NotReady, retryWhenAvailable } from '../../src/errors.js';
import { unlessDamaged, unlessUnreadable } from '../../src/store/damage.js';
import { evolving, openArchives } from '../support/archives.js';
import { noise } from '../support/stores.js';

const MODULE = 63;
const MIB = 1024 * 1024;
const withCode = (code: string) => expect.objectContaining({ code }) as Error;

/** Archives with a second provider, which keeps the contents that `evict` hands it in memory. */
async function openWithProvider() {
  const opened = await openArchives();
  const { store, contents, archives, save } = opened;
  const [held, fetched, needs] = [new Map<number, Buffer>(), [] as number[], [] as number[]];
  const provider: ContentProvider = {
    id: MODULE,
    read({ offset: content = 0 }, _length, offset, out) {
      if (!fetched.includes(content)) throw new NotReady(() => provider.fetch(content));
      held.get(content)!.copy(out, 0, offset);
    },
    fetch: (content) => Promise.resolve(void fetched.push(content)),
    needs: () => needs,
  };
  contents.addProvider(provider);
  return {
    ...opened,
    fetched,
    needs,
    add: (bytes: Buffer) => save(archives.create(), bytes).content,
    evict(node: number) {
      held.set(node, contents.bytes(node));
      contents.rewrite(node, { length: contents.length(node), view: { module: MODULE, sources: [], offset: node } });
      return node;
    },
    problemOf: (node: number) => new Verifier(contents, new TimeSlicer(store)).problemOf(node),
  };
}

it('fetches a content through its provider, and materializes it', async () => {
  const { store, contents, add, evict, fetched } = await openWithProvider();
  const [first, second] = [evict(add(noise(500, 1))), evict(add(noise(500, 2)))];
  expect([contents.isLocal(first), contents.isByOperation(first)]).toEqual([false, false]);
  await contents.ready(first);
  expect(contents.bytes(first)).toEqual(noise(500, 1));
  expect(contents.isLocal(first)).toBe(false);
  await materialize(contents, second, new TimeSlicer(store));
  expect(fetched).toEqual([first, second]);
  expect(contents.isLocal(second)).toBe(true);
  expect(contents.bytes(second)).toEqual(noise(500, 2));
});

it('never reports a content that is not local as damage', async () => {
  const { contents, add, evict, fetched, problemOf } = await openWithProvider();
  const [evicted, replayable] = [evict(add(noise(500))), add(noise(500, 1))];
  contents.rewrite(replayable, byOperation(replayable, 500));
  for (const node of [evicted, replayable]) {
    const read = () => contents.bytes(node);
    expect(() => unlessDamaged(read)).toThrow(NotReady);
    await expect(damageIn(read)).rejects.toMatchObject({ code: 'NOT_LOCAL' });
    expect(unlessUnreadable(read)).toBeUndefined();
    expect(await problemOf(node)).toBeUndefined();
  }
  expect(fetched).toEqual([]);
});

it.for(['literal', 'delta'])('finds no damage in a %s content that is evicted while it is verified', async (kind) => {
  const { store, contents, add, evict } = await openWithProvider();
  const node = add(noise(3 * MIB));
  if (kind === 'delta') {
    // A view of a content that is evicted too, as lost counts can bring about.
    const source = add(noise(3 * MIB));
    store.transact(() => contents.rewrite(node, viewOf(contents, [{ node: source, offset: 0, length: 3 * MIB }])));
    contents.annotate(source, { uses: 0 });
    contents.annotate(node, { digest: noise(16) });
  }
  const target = contents.get(node).data.view?.sources[0] ?? node;
  const slicer = new TimeSlicer(store);
  slicer.pause = () => Promise.resolve(void (contents.isLocal(target) && evict(target)));
  expect(await new Verifier(contents, slicer).problemOf(node)).toBeUndefined();
  expect(contents.isLocal(target)).toBe(false);
});

it('reports damage to what a provider needs', async () => {
  const { store, add, evict, needs, problemOf } = await openWithProvider();
  const [node, needed] = [evict(add(noise(500))), add(noise(500, 1))];
  needs.push(needed);
  store.setContent(needed, undefined);
  expect(await problemOf(node)).toMatch(/damaged/);
});

it('never waits for a damaged content', async () => {
  const { store, contents, add, evict, fetched } = await openWithProvider();
  const [withoutBytes, withoutRecord] = [add(noise(500)), evict(add(noise(500, 1)))];
  store.segments.discard(contents.get(withoutBytes).data);
  store.setContent(withoutRecord, undefined);
  for (const node of [withoutBytes, withoutRecord]) {
    expect(contents.isLocal(node)).toBe(true);
    await contents.ready(node);
    await expect(retryWhenAvailable(() => contents.bytes(node))).rejects.toMatchObject({ code: 'DAMAGED' });
  }
  expect(fetched).toEqual([]);
});

it('refuses a source that is not local, without waiting for it', async () => {
  const { store, contents, add, evict, fetched } = await openWithProvider();
  const node = evict(add(noise(500)));
  const addView = () => store.transact(() => contents.add(viewOf(contents, [{ node, offset: 0, length: 100 }])));
  await expect(retryWhenAvailable(addView)).rejects.toThrow(withCode('NOT_LOCAL'));
  expect(fetched).toEqual([]);
});

it.for([5000, 5 * MIB])('saves and compacts around versions of %i bytes that are not local', async (size) => {
  const { archives, contents, background, save, evict, fetched, nodesOf } = await openWithProvider();
  const [archive, versions] = [archives.create(), evolving(3, size)];
  evict(save(archive, versions[0]!).content);
  for (const bytes of versions) expect(save(archive, bytes).added).toBe(true);
  await background.finish();
  expect([background.pending, fetched]).toEqual([0, []]);
  const [evicted, ...local] = nodesOf(archive);
  expect(contents.isLocal(evicted!)).toBe(false);
  expect(local.map((node, i) => contents.bytes(node).equals(versions[i]!))).toEqual([true, true, true]);
});
