import fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { codeOf } from '../../src/errors.js';
import { PlainCopy } from '../../src/plain/plain-copy.js';
import { isFolder } from '../../src/volume/modes.js';
import { hastyDisk } from '../support/disks.js';
import { ME, temporaryFolder, Tree } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

const path = fc.constantFrom('a', 'b', 'd', 'e', 'd/a', 'd/e', 'e/a', 'd/e/a');
const step = fc.record({
  side: fc.constantFrom('store', 'store', 'plain'),
  kind: fc.constantFrom('write', 'write', 'mkdir', 'move', 'move', 'link', 'remove', 'chmod'),
  path,
  to: path,
});
const round = fc.record({ steps: fc.array(step, { maxLength: 14, size: 'max' }), crashes: fc.boolean() });

type Step = typeof step extends fc.Arbitrary<infer T> ? T : never;

function apply(tree: Tree, dir: string, { side, kind, path, to }: Step, text: string): void {
  const [from, goal] = [join(dir, path), join(dir, to)];
  const isInFolders = [path, to].every((name) => isFolder(tree.fs.getattr(tree.at(name)[0])));
  if (side === 'store' && !isInFolders) return;
  const choices = {
    write: [() => tree.write(path, text), () => fs.writeFileSync(from, text)],
    mkdir: [() => tree.mkdir(path), () => fs.mkdirSync(from)],
    move: [() => tree.move(path, to), () => fs.renameSync(from, goal)],
    link: [() => tree.fs.link(tree.ino(path), ...tree.at(to), ME), () => fs.linkSync(from, goal)],
    remove: [() => tree.remove(path), () => fs.rmSync(from, { recursive: true })],
    chmod: [() => tree.chmod(path, 0o710), () => fs.chmodSync(from, 0o750)],
  };
  choices[kind][side === 'store' ? 0 : 1]!();
}

function inStore(tree: Tree, folder = ''): string[] {
  return tree.list(folder).flatMap((name) => {
    const path = join(folder, name);
    const { mode } = tree.fs.getattr(tree.ino(path));
    return isFolder({ mode }) ? [`${path} ${mode}`, ...inStore(tree, path)] : [`${path} ${mode} ${tree.text(path)}`];
  });
}

function inPlain(dir: string): string[] {
  return fs.readdirSync(dir, { recursive: true, encoding: 'utf8' }).map((path) => {
    const { mode } = fs.statSync(join(dir, path));
    return isFolder({ mode }) ? `${path} ${mode}` : `${path} ${mode} ${fs.readFileSync(join(dir, path), 'utf8')}`;
  });
}

/** The bytes of every file and version. */
async function held({ volume }: Tree): Promise<string[]> {
  const internals = internalsOf(volume);
  const texts: string[] = [];
  for await (const nodes of internals.store.nodes())
    texts.push(...nodes.map((n) => `${internals.archives.contents.bytes(n)}`));
  return texts;
}

test('after any changes on both sides, the two agree and the store holds all that the folder did', async () => {
  const property = fc.asyncProperty(fc.array(round, { minLength: 1, maxLength: 3 }), async (rounds) => {
    const dir = temporaryFolder();
    fs.mkdirSync(join(dir, 'd/e'), { recursive: true });
    for (const name of ['a', 'd/a', 'd/e/a']) fs.writeFileSync(join(dir, name), name);
    const tree = await Tree.open(temporaryFolder(), { disk: hastyDisk });
    let count = 0;
    for (const { steps, crashes } of rounds) {
      const plain = new PlainCopy(dir);
      await plain.attach(tree.volume);
      for (const step of steps) {
        try {
          apply(tree, dir, step, `${'x'.repeat(++count)}`);
        } catch (error) {
          if (codeOf(error) === undefined) throw error;
        }
      }
      if (!crashes) {
        const texts = inPlain(dir).flatMap((line) => line.split(' ').slice(2));
        const report = await plain.writeBack();
        expect(report?.isComplete, report?.notices.join('\n')).toBe(true);
        expect(inPlain(dir).sort()).toEqual(inStore(tree).sort());
        expect(await held(tree)).toEqual(expect.arrayContaining(texts));
      }
      plain.close();
    }
    expect((await tree.volume.check()).damage).toEqual([]);
    await tree.volume.close();
  });
  await fc.assert(property, { seed: 5, numRuns: Number(process.env.RUNS ?? 15), endOnFailure: true });
});
