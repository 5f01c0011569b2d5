import { constants } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { codeOf, YoreError } from '../../src/errors.js';
import type { UndoOptions } from '../../src/volume/api/undo.js';
import { OpenJob } from '../../src/volume/records/open-jobs.js';
import { evictTo, MB } from '../support/eviction.js';
import { internalsOf } from '../support/internals.js';
import { Bucket, Device } from '../support/remotes.js';
import { ME, noise, Tree } from '../support/stores.js';

const { S_IFMT, S_IFDIR, S_IFLNK } = constants;

/** A volume that is changed by lines of a tiny shell, such as `put a 1,2; mv a b`. Commas stand for line ends. */
class Scene {
  private readonly authors = new Map<string, { program: string; job: OpenJob }>();

  constructor(readonly tree: Tree) {}

  static async of(script: string) {
    return new Scene(await Tree.open()).as('setup', script);
  }

  as(program: string, script: string) {
    const author = this.authors.get(program) ?? { program, job: new OpenJob(program) };
    this.authors.set(program, author);
    vi.spyOn(internalsOf(this.tree.volume).attribution, 'authorOf').mockReturnValue(author);
    for (const line of script.split('; ').filter(Boolean)) this.perform(line);
    return this;
  }

  /** The steps that leave something as it is. */
  async undo(program = 'job', options?: UndoOptions) {
    const { history, jobs } = this.tree.volume;
    const { steps } = await history.undo(
      { job: this.authors.get(program)?.job.number ?? jobs.latest()!.number },
      options,
    );
    return steps.filter(({ reason }) => reason).map(({ action, path, reason }) => `${action} ${path} ${reason}`);
  }

  /** Everything in the volume. A further name of an inode shows the first. */
  picture() {
    const { tree } = this;
    const [lines, firstNames] = [[] as string[], new Map<number, string>()];
    const visit = (path: string) => {
      const ino = tree.ino(path);
      const { mode } = tree.fs.getattr(ino);
      const type = mode & S_IFMT;
      const extras = [...([0o644, 0o755, 0o777].includes(mode & 0o777) ? [] : [(mode & 0o777).toString(8)])];
      extras.push(
        ...internalsOf(tree.volume)
          .inodes.get(ino)
          .xattrs.map(({ name }) => name.toString())
          .sort(),
      );
      const text = () =>
        type === S_IFLNK ? `>${tree.fs.readlink(ino)}` : `=${tree.text(path).trim().replaceAll('\n', ',')}`;
      const first = firstNames.get(ino);
      firstNames.set(ino, first ?? path);
      lines.push([path + (type === S_IFDIR ? '/' : first ? `&${first}` : text()), ...extras].join(':'));
      if (type === S_IFDIR) for (const name of tree.list(path)) visit(`${path}/${name}`);
    };
    tree.list().forEach(visit);
    return lines.join(' ');
  }

  private perform(line: string) {
    const { tree } = this;
    const [command, a = '', b = ''] = line.split(' ');
    const commands: Record<string, () => unknown> = {
      put: () => tree.write(a, `${b.replaceAll(',', '\n')}\n`),
      rm: () => tree.remove(a),
      mv: () => tree.move(a, b),
      swap: () => tree.fs.rename(...tree.at(a), ...tree.at(b), 'exchange', ME),
      mkdir: () => tree.mkdir(a),
      chmod: () => tree.chmod(a, parseInt(b, 8)),
      ln: () => tree.fs.forget(tree.fs.link(tree.ino(a), ...tree.at(b), ME).ino, 1),
      symlink: () => tree.fs.forget(tree.fs.symlink(...tree.at(a), b, ME).ino, 1),
      xattr: () => tree.fs.setxattr(tree.ino(a), b, Buffer.from('x'), 0, ME),
    };
    commands[command!]!();
  }
}

const GIT = 'mkdir .git; mkdir .git/objects; mkdir .git/refs; put .git/index 1; put .git/refs/main 1; put f 1';
const COMMIT =
  'put f 2; put .git/objects/o 2; put .git/index.lock 2; mv .git/index.lock .git/index; put .git/refs/main 2';
const COMMITTED = '.git/ .git/index=2 .git/objects/ .git/objects/o=2 .git/refs/ .git/refs/main=2';

describe('a job that nobody follows', () => {
  it.each([
    ['saves, deletions and new files', 'put a 1; put b 2', 'put a 3; put a 4; rm b; mkdir d; put d/c 5'],
    ['a deleted tree', 'mkdir d; mkdir d/e; put d/e/a 1; chmod d 700; symlink d/l e', 'rm d'],
    ['a rename over another file', 'put a 1; put b 2', 'mv a b'],
    ['a rename over an equal file', 'put a 1; put b 1', 'mv a b'],
    ['a swap', 'put a 1; put b 2', 'mv a t; mv b a; mv t b'],
    ['an exchange', 'put a 1; mkdir b; put b/c 2', 'swap a b'],
    ['a rotation', 'put l 1; put l.1 2', 'mv l.1 l.2; mv l l.1; put l 3'],
    ['a folder turned inside out', 'mkdir d; mkdir d/e; put d/e/a 1', 'mv d/e e; mv d e/d'],
    ['a replaced folder', 'mkdir d; put d/a 1; put d/b 2', 'mkdir n; put n/a 3; rm d; mv n d'],
    ['a file that became a folder', 'put a 1', 'mv a t; mkdir a; mv t a/a'],
    ['a folder that became a file', 'mkdir d; put d/a 1', 'mv d/a t; rm d; mv t d'],
    ['links that were repointed', 'symlink l a; put f 1', 'symlink t b; mv t l; rm f; symlink f l'],
    ['modes and extended attributes', 'put a 1; mkdir d', 'chmod a 600; chmod d 700; xattr a user.x; xattr d user.y'],
    ['a removed hard link', 'put a 1; ln a b', 'rm b'],
    ['all the hard links of a file', 'put a 1; ln a b; ln a c', 'rm b; rm a; rm c'],
    ['an edit through a hard link', 'put a 1; ln a b', 'put b 2; ln a c'],
    ['a save that broke a hard link', 'put a 1; ln a b', 'put t 2; mv t b'],
    ['a link made over a file', 'put a 1; put b 2', 'ln a t; mv t b'],
    ['a move to an ignored name', 'put .yoreignore *.o; put a 1', 'mv a a.o'],
    ['a commit', GIT, COMMIT],
    ['a deleted repository', GIT, 'rm .git'],
  ])('undoes %s, once, and redoes it', async (_what, setup, job) => {
    const scene = await Scene.of(setup);
    const [before, after] = [scene.picture(), scene.as('job', job).picture()];
    await scene.undo('job', { dryRun: true });
    expect(scene.picture()).toBe(after);
    expect([await scene.undo(), scene.picture()]).toEqual([[], before]);
    expect([await scene.undo(), scene.picture()]).toEqual([[], before]);
    if (setup.includes('.yoreignore')) return;
    expect([await scene.undo('yore undo'), scene.picture()]).toEqual([[], after]);
    expect([await scene.undo(), scene.picture()]).toEqual([[], before]);
  });

  it('undoes any series of changes', async () => {
    const path = fc.constantFrom('a', 'b', 'a.1', 'd', 'e', 'd/a', 'd/b', 'e/a', 'd/e', 'd/e/a');
    const line = fc.oneof(
      fc.tuple(fc.constant('put'), path, fc.nat(3)),
      fc.tuple(fc.constantFrom('mv', 'mv', 'swap'), path, path),
      fc.tuple(fc.constantFrom('rm', 'mkdir'), path),
      fc.tuple(fc.constant('chmod'), path, fc.constantFrom(700, 750)),
    );
    await fc.assert(
      fc.asyncProperty(fc.array(line, { maxLength: 25, size: 'max' }), async (lines) => {
        const scene = await Scene.of('put a 5; put b 6; mkdir d; put d/a 7; mkdir d/e; put d/e/a 8; put z 1');
        const before = scene.picture();
        for (const words of [['put', 'z', 2], ...lines]) {
          try {
            if (words[0] !== 'put' || !scene.picture().split(/[ :]/).includes(`${words[1]}/`))
              scene.as('job', words.join(' '));
          } catch (error) {
            if (!codeOf(error)?.startsWith('E')) throw error;
          }
        }
        expect([await scene.undo(), scene.picture()]).toEqual([[], before]);
        await scene.tree.volume.close();
      }),
      { numRuns: 20 },
    );
  });
});

describe('a job and a person', () => {
  it.each([
    ['other lines', 'put f 1,2,3', 'put f J,2,3', 'put f J,2,P', 'f=1,2,P'],
    ['saves by rename', 'put f 1,2', 'put t J,2; mv t f', 'put t J,P; mv t f', 'f=1,P'],
    ['saves that move aside', 'put f 1,2', 'mv f f.bak; put f J,2', 'mv f f~; put f J,P; rm f~', 'f=1,P'],
    ['saves that delete first', 'put f 1,2', 'rm f; put f J,2', 'rm f; put f J,P', 'f=1,P'],
    ['an edit under the new name', 'put a 1,2', 'mv a b; put b J,2', 'put b J,P', 'a=1,P'],
    ['a later rename', 'put a 1; mkdir d', 'put a J', 'mv a d/b; mv d e', 'e/ e/b=1'],
    ['a later rename of a renamed file', 'put a 1', 'put a J; mv a b', 'mv b c', 'c=1'],
    ['a later deletion', 'put a 1', 'put a J', 'rm a', ''],
    ['a new file in a renamed folder', 'mkdir d; put d/a 1', 'mv d e; rm e/a', 'put e/p P', 'd/ d/a=1 d/p=P'],
    ['a folder removed later', 'mkdir d; put d/a 1', 'rm d/a', 'rm d', 'd/ d/a=1'],
    ['a later mode', 'put a 1', 'put a J', 'chmod a 600', 'a=1:600'],
    ['a renamed hard link', 'put a 1; ln a b', 'rm b', 'mv a c; put c P', 'b=P c&b'],
    ['an edit of a newly linked file', 'put a 1', 'ln a b', 'put a P', 'a=P'],
    ['a link to a replaced file', 'put a 1', 'put t J; mv t a', 'ln a b', 'a=1 b&a'],
    ['a new folder', '', 'mkdir d; put d/j J', 'put d/p P', 'd/ d/p=P', 'keep d contents'],
    ['the same line', 'put f 1', 'put f J', 'put f P', 'f=P', 'skip f conflict'],
    ['a binary file', 'put f 1,\0,2', 'put f J,\0,2', 'put f J,\0,P', 'f=J,\0,P', 'skip f binary'],
    ['a new file', '', 'put f J', 'put f J,P', 'f=J,P', 'skip f edited'],
    ['a name used again', 'put f 1', 'rm f', 'put f P', 'f=P', 'skip f taken'],
    ['an old name used again', 'put a 1', 'mv a b', 'put a P', 'a=P b=1', 'skip b taken'],
    ['a cycle', 'mkdir d; mkdir d/e', 'mv d/e e', 'mv d e/d', 'e/ e/d/', 'skip e folder'],
    ['a branch', GIT, COMMIT, 'put .git/refs/new 2', `${COMMITTED} .git/refs/new=2 f=1`, 'skip .git repository'],
  ])('meet in %s', async (_what, setup, job, person, expected, ...left) => {
    const scene = (await Scene.of(setup)).as('job', job).as('person', person);
    expect([await scene.undo(), scene.picture()]).toEqual([left, expected]);
    await scene.undo();
    expect(scene.picture()).toBe(expected);
  });

  it('take turns in one file', async () => {
    const scene = await Scene.of('put f 1,2,3,4');
    scene.as('job', 'put f J,2,3,4').as('person', 'put f J,P,3,4').as('job', 'put f K,P,J,4');
    scene.as('person', 'put f K,P,J,Q');
    expect([await scene.undo(), scene.picture()]).toEqual([[], 'f=1,P,3,Q']);
    expect([await scene.undo(), scene.picture()]).toEqual([[], 'f=1,P,3,Q']);
  });

  it('take turns in a file that the job moved by linking it', async () => {
    const scene = (await Scene.of('put f 1'))
      .as('job', 'ln f g; chmod f 600')
      .as('person', 'put f P')
      .as('job', 'rm f; put g J');
    expect([await scene.undo(), scene.picture()]).toEqual([[], 'f=P']);
  });

  it('take turns in a file that the job replaced and the person linked', async () => {
    const scene = (await Scene.of('put a 1')).as('job', 'put t J; mv t a').as('person', 'ln a b').as('job', 'put b K');
    expect([await scene.undo(), scene.picture()]).toEqual([[], 'a=1 b&a']);
  });

  it('take turns in a file that the job linked and unlinked', async () => {
    const scene = (await Scene.of('put a 1')).as('job', 'ln a b').as('person', 'put a P').as('job', 'rm b');
    expect([await scene.undo(), scene.picture()]).toEqual([[], 'a=P']);
  });

  it("brings back the person's work in a file that the job made and deleted", async () => {
    const scene = (await Scene.of('')).as('job', 'put f J').as('person', 'put f P').as('job', 'rm f');
    expect([await scene.undo(), scene.picture()]).toEqual([['skip f edited'], 'f=P']);
  });
});

it('moves a folder back with its inodes and its ignored files', async () => {
  const scene = await Scene.of('put .yoreignore *.o; mkdir d; put d/a 1; put d/x.o 2');
  const inodes = () => ['d', 'd/a', 'd/x.o'].map((path) => scene.tree.ino(path));
  const before = inodes();
  await scene.as('job', 'mv d/a d/b; mv d e').undo();
  expect(inodes()).toEqual(before);
});

it('names the ignored files that changed meanwhile', async () => {
  const scene = (await Scene.of('put .yoreignore *.o')).as('job', 'put a 1; put a.o 1');
  expect([await scene.undo(), scene.picture()]).toEqual([['keep a.o ignored'], '.yoreignore=*.o a.o=1']);
});

it("does not bring back git's lock", async () => {
  const scene = (await Scene.of(`${GIT}; put .git/index.lock 1`)).as('job', 'rm .git/index.lock; rm f');
  await scene.undo();
  expect([scene.tree.list('.git'), scene.tree.text('f')]).toEqual([['index', 'objects', 'refs'], '1\n']);
});

it('leaves what is excluded', async () => {
  const scene = (await Scene.of(GIT)).as('job', COMMIT);
  expect([await scene.undo('job', { exclude: ['.git'] }), scene.picture()]).toEqual([[], `${COMMITTED} f=1`]);
});

it('undoes a job again after a part of its undo was taken back', async () => {
  const scene = (await Scene.of('put a 1; put b 1')).as('job', 'put a J; put b J');
  await scene.undo();
  await scene.undo('yore undo', { exclude: ['b'] });
  expect(scene.picture()).toBe('a=J b=1');
  expect([await scene.undo(), scene.picture()]).toEqual([[], 'a=1 b=1']);
});

it('leaves a file whose earlier version is damaged, and undoes the rest', async () => {
  const scene = await Scene.of('put a 1; put b 2');
  const { contents, history } = scene.tree.volume;
  const [damaged, bytes] = [history.find('a')!.content, contents.bytes.bind(contents)];
  scene.as('job', 'put a job; put b job');
  vi.spyOn(contents, 'bytes').mockImplementation((node, ...range) => {
    if (node === damaged) throw new YoreError('DAMAGED');
    return bytes(node, ...range);
  });
  expect([await scene.undo(), scene.picture()]).toEqual([['skip a damaged'], 'a=job b=2']);
});

it('fetches the evicted versions that it needs', async () => {
  const device = await Device.join(await Bucket.create());
  const [scene, { tree }] = [new Scene(device.tree), device];
  const [old, filler] = [noise(2 * MB, 'old'), noise(1.5 * MB, 'text').toString('hex')];
  scene.as('setup', `put text 1,${filler}`);
  tree.write('data', old);
  const earlier = ['text', 'data'].map((name) => tree.volume.history.find(name)!.content);
  scene.as('job', 'put text J; put data J').as('person', 'put text P,J');
  await device.push();
  await evictTo(device, '1M');
  expect(earlier.map((content) => tree.volume.contents.isEvicted(content))).toEqual([true, true]);
  expect(await scene.undo()).toEqual([]);
  expect([tree.text('text') === `P\n1\n${filler}\n`, tree.read('data').equals(old)]).toEqual([true, true]);
});

it('leaves a file that is being written', async () => {
  const scene = (await Scene.of('put f 1')).as('job', 'put f J').as('person', '');
  const handle = scene.tree.open('f');
  scene.tree.fs.write(handle, 2, Buffer.from('P\n'), ME);
  expect(await scene.undo()).toEqual(['skip f busy']);
  scene.tree.close(handle);
  expect([await scene.undo(), scene.picture()]).toEqual([[], 'f=1,P']);
});

it.each([2, 3])('leaves a file whose version %i has been dropped', async (number) => {
  const scene = (await Scene.of('put f 1; put f 2')).as('job', 'put f J').as('person', 'put f J,P');
  const { archives, nameLogs } = internalsOf(scene.tree.volume);
  archives.remove(nameLogs.state(nameLogs.of(scene.tree.ino('')), 'f').archive, number);
  expect([await scene.undo(), scene.picture()]).toEqual([['skip f dropped'], 'f=J,P']);
});

it('names the version from before a collision', async () => {
  const { tree } = (await Scene.of('put a 1; put a 2')).as('job', 'put a J').as('person', 'put a P');
  const { steps } = await tree.volume.history.undo({ program: 'job', since: '1h' });
  expect(steps).toEqual([{ action: 'skip', path: 'a', kind: 'file', reason: 'conflict', version: 2, versionOf: 'a' }]);
});

it("undoes only a program's changes since a moment", async () => {
  const scene = (await Scene.of('put f 1,2,3')).as('sed', 'put f S,2,3');
  const since = await scene.tree.volume.history.tag('t');
  scene.as('sed', 'put f S,S,3').as('person', 'put f S,S,P');
  await scene.tree.volume.history.undo({ program: 'sed', since });
  expect(scene.picture()).toBe('f=S,2,P');
});

it('keeps a save that is made while it plans', async () => {
  const scene = (await Scene.of('put f 1,2,3')).as('job', 'put f J,2,3').as('person', 'put f J,P,3');
  const { contents } = scene.tree.volume;
  vi.spyOn(contents, 'pinned').mockImplementationOnce((node) => (scene.as('person', 'put f J,P,Q'), node));
  expect([await scene.undo(), scene.picture()]).toEqual([[], 'f=1,P,Q']);
});

it('stamps a reverted file now, and keeps the date of an undeleted one', async () => {
  const scene = await Scene.of('put a 1; put b 1');
  const { tree } = scene;
  for (const name of ['a', 'b']) tree.fs.setattr(tree.ino(name), { mtime: { sec: 1000, nsec: 0 } }, ME);
  await scene.as('job', 'put a 2; rm b').undo();
  expect(['a', 'b'].map((name) => tree.fs.getattr(tree.ino(name)).mtime.sec > 1000)).toEqual([true, false]);
});
