import { expect, it } from 'vitest';
import type { Update } from '../../../src/remote/format/records.js';
import { GitMerge } from '../../../src/remote/sync/sets/git-merge.js';
import { Sides } from '../../../src/remote/sync/sets/git-sides.js';

const [BASE, OLD, NEW] = ['a', 'b', 'c'].map((digit) => digit.repeat(40));

/** A file's update by `device`. `seen` is its version vector, and its own count serves as its time. */
function file(device: number, seen: Record<number, number>, text: string) {
  const vector = Object.entries(seen).map(([id, count]) => ({ device: Number(id), count }));
  return { mode: 0o100644, device, vector, time: seen[device], text } as unknown as Update & { text: string };
}

it.each([
  ['each side has one', { 1: 5, 2: 2 }],
  ['every side has the newer', { 1: 5, 2: 4 }],
])("takes no other side's reflog as proof that a packed branch has moved on, when %s", async (_, seenByFirst) => {
  const head = 'ref: refs/heads/other\n';
  const files: Record<string, Update[]> = {
    HEAD: [file(1, seenByFirst, head), file(2, { 2: 6 }, head)],
    'packed-refs': [file(1, { 1: 3 }, `${OLD} refs/heads/main\n`), file(2, { 2: 4 }, `${NEW} refs/heads/main\n`)],
    'logs/refs/heads/main': [file(2, { 2: 2 }, `${BASE} ${NEW} Tester\tcommit\n`)],
  };
  const plan = await new GitMerge(new Sides(files.HEAD!, []), {
    disputed: ['HEAD', 'packed-refs'],
    siblings: (name) => files[name] ?? [],
    text: async (update) => (update as ReturnType<typeof file>).text,
  }).run();
  const refs = plan.files.filter(({ kind }) => kind !== 'reflog');
  expect(refs.map(({ kind, text }) => `${kind} ${text}`)).toEqual([`rescued ${OLD}\n`]);
});
