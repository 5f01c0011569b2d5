import fs from 'node:fs';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { recoveryName } from '../../src/copy/work-names.js';
import { lockIfFree } from '../../src/os/file-calls.js';
import { Folder } from '../../src/plain/folder.js';
import { needsPrograms, needsRoot, run } from '../support/programs.js';
import { newSandbox, refusal, umount, YORE } from '../support/sandbox.js';
import { noise } from '../support/stores.js';
import { copyHere, DESCRIBE, PIPED, VARIED } from './fixtures.js';

function pair(old: Buffer, fresh: Buffer) {
  const sandbox = newSandbox();
  const [src, dest] = [sandbox.path('src'), sandbox.path('dest')];
  fs.writeFileSync(src, fresh);
  fs.writeFileSync(dest, old);
  fs.utimesSync(dest, 1, 1);
  return { sandbox, src, dest, isDone: () => fs.readFileSync(dest).equals(fresh) };
}

const inserted = (old: Buffer) => pair(old, Buffer.concat([Buffer.from('front'), old]));

test.for([false, true])('a tree keeps its modes, times, links and names (in place: %s)', async (inPlace) => {
  const sandbox = newSandbox();
  sandbox.defer(() => sandbox.sh('chmod -R u+w .'));
  const [src, dest] = [sandbox.path('src'), sandbox.path('dest')];
  const sync = async () => {
    const report = await copyHere(`${src}/`, dest, { inPlace, delete: true });
    expect(report.notices).toEqual([]);
    expect(await sandbox.sh(DESCRIBE, dest)).toBe(await sandbox.sh(DESCRIBE, src));
    return report;
  };
  await sandbox.sh(`mkdir src; cd src; ${VARIED}`);
  await sync();
  expect(await sync()).toMatchObject({ files: 0, writtenBytes: 0 });
  await sandbox.sh(
    'cp -p d/big t; mv t d/e/twin; rmdir empty; echo > empty; rm zero pipe; mkdir zero; chmod 600 d/big',
    src,
  );
  await sync();
  await sandbox.sh('rm -r d; ln -s zero d', src);
  await sync();
});

test('any change to a set of files arrives, in either mode', async () => {
  const sandbox = newSandbox();
  const [src, dest] = [sandbox.path('src'), sandbox.path('dest')];
  const pool = noise(40_000);
  const bytes = fc.array(fc.tuple(fc.nat(pool.length), fc.nat(9000)), { maxLength: 8 });
  const files = fc.dictionary(fc.constantFrom('a', 'b', 'c'), bytes);
  const settings = fc.record({
    inPlace: fc.boolean(),
    cycles: fc.constantFrom('trim', 'delete'),
    window: fc.constantFrom(1, 3, 99),
  });
  const contents = (folder: string) =>
    fs.readdirSync(folder).map((name) => name + fs.readFileSync(`${folder}/${name}`, 'hex'));
  const property = fc.asyncProperty(files, settings, async (tree, chosen) => {
    fs.rmSync(src, { recursive: true, force: true });
    fs.mkdirSync(src);
    for (const [name, pieces] of Object.entries(tree))
      fs.writeFileSync(`${src}/${name}`, Buffer.concat(pieces.map(([at, length]) => pool.subarray(at, at + length))));
    const report = await copyHere(`${src}/`, dest, { ...chosen, delete: true, checksum: true });
    expect(report).toMatchObject({ failed: 0, retries: 0 });
    expect(contents(dest)).toEqual(contents(src));
  });
  await fc.assert(property, { seed: 6, numRuns: 80 });
});

test('a trailing slash means the contents, and a file goes into a folder', async () => {
  const listing = await newSandbox().sh(`mkdir s c; echo 1 > s/f
    { yore copy s a; yore copy s/ b; yore copy s/f c; yore copy s/f g; yore copy s/f n/; } > /dev/null
    find . -type f | sort | xargs`);
  expect(listing).toBe('./a/s/f ./b/f ./c/f ./g ./n/f ./s/f');
});

test('a file of the same size and time is skipped, unless bytes are compared', async () => {
  const { src, dest, isDone } = pair(Buffer.from('old'), Buffer.from('new'));
  fs.utimesSync(src, 1, 1);
  expect(await copyHere(src, dest)).toMatchObject({ files: 0 });
  await copyHere(src, dest, { checksum: true });
  expect(isDone()).toBe(true);
});

test('a dry run lists the changes and makes none', async () => {
  const sandbox = newSandbox();
  await sandbox.sh('mkdir -p s/n d; echo 1 > s/n/f; echo 22 > s/u; echo 3 > d/u; echo 4 > d/x');
  const before = await sandbox.sh(DESCRIBE);
  expect(await sandbox.yore('copy', 's/', 'd', '--delete', '--dry-run')).toBe(
    'create n\ncreate n/f\nupdate u\ndelete x\nWould copy 2 files (5 B) and delete 1\n',
  );
  expect(await sandbox.json('copy', 's', 'missing', '--dry-run')).toMatchObject({ files: 2 });
  expect(await sandbox.sh(DESCRIBE)).toBe(before);
});

test('a copy leaves its own destination out, and never changes its source', async () => {
  const sandbox = newSandbox();
  await sandbox.sh('mkdir s; echo 1 > s/f');
  for (let round = 0; round < 2; round++) await copyHere(sandbox.path('s'), sandbox.path('s/backup'));
  expect(await sandbox.sh('find s -type f | sort | xargs')).toBe('s/backup/s/f s/f');
  await expect(copyHere(sandbox.path('s'), sandbox.root)).rejects.toThrow(/onto itself/);
  await expect(copyHere(`${sandbox.path('s')}/`, sandbox.root, { delete: true })).rejects.toThrow(/is inside/);
  const inward = copyHere(`${sandbox.path('s')}/`, sandbox.path('s/backup'), { delete: true });
  await expect(inward).rejects.toThrow(/part of the source/);
});

test('a link is not copied over the file that it leads to', async () => {
  const sandbox = newSandbox();
  await sandbox.sh('mkdir d; echo only > d/f; ln -s d/f f');
  for (const dest of ['d/f', 'd'])
    await expect(copyHere(sandbox.path('f'), sandbox.path(dest))).rejects.toThrow(/is a link to/);
  expect(await sandbox.sh('cat d/f')).toBe('only');
});

test('a file that the destination spells in another case is not deleted as an extra', async () => {
  const sandbox = newSandbox();
  await sandbox.sh('mkdir s d; echo 1 > s/Photo; cp -p s/Photo d; ln d/Photo d/photo; echo 2 > d/extra');
  // As on a disk that ignores case, both spellings lead to the file and only one is listed.
  const names = vi.spyOn(Folder.prototype, 'names').mockImplementation(function (this: Folder) {
    const all = fs.readdirSync(this.at('.'));
    return all.includes('photo') ? all.filter((name) => name !== 'Photo') : all;
  });
  onTestFinished(() => names.mockRestore());
  await copyHere(`${sandbox.path('s')}/`, sandbox.path('d'), { delete: true });
  expect(fs.readdirSync(sandbox.path('d'))).toEqual(['Photo', 'photo']);
});

test.for([false, true])(
  'names that differ only in case both arrive, or are reported (disk ignores case: %s)',
  async (ignores) => {
    const sandbox = newSandbox();
    await sandbox.sh('mkdir -p s/Dir s/dir d; echo upper > s/A; echo lower > s/a; touch s/Dir/x s/dir/y');
    const at = vi.spyOn(Folder.prototype, 'at').mockImplementation(function (this: Folder, name) {
      const folder = `/proc/self/fd/${(this as unknown as { fd: number }).fd}`;
      const folds = ignores && fs.readlinkSync(folder).startsWith(sandbox.path('d'));
      return Buffer.from(`${folder}/${folds ? name.toLowerCase() : name}`);
    });
    onTestFinished(() => at.mockRestore());
    for (let runs = 0; runs < 2; runs++) {
      const { failed, notices } = await copyHere(`${sandbox.path('s')}/`, sandbox.path('d'));
      expect([failed, /a: .* takes it for A/.test(notices.join())]).toEqual([ignores ? 2 : 0, ignores]);
      expect(await sandbox.sh('cd d; find . -mindepth 1 | LC_ALL=C sort | xargs; cat a')).toBe(
        ignores ? './a ./dir ./dir/x\nupper' : './A ./Dir ./Dir/x ./a ./dir ./dir/y\nlower',
      );
    }
  },
);

test('nothing is deleted when the source could not all be listed', async () => {
  const sandbox = newSandbox();
  await sandbox.sh(`mkdir s d; echo half > s/${recoveryName('f')}; echo whole > d/f`);
  expect(await copyHere(`${sandbox.path('s')}/`, sandbox.path('d'), { delete: true })).toMatchObject({ failed: 1 });
  expect(fs.readdirSync(sandbox.path('d'))).toEqual(['f']);
});

test('in place keeps the inode, and writes no block that stays', async () => {
  const old = noise(1_000_000);
  const { src, dest, isDone } = pair(old, Buffer.from(old).fill(7, 500_000, 500_010));
  const { ino } = fs.statSync(dest);
  expect(await copyHere(src, dest, { inPlace: true })).toMatchObject({ writtenBytes: 1000, cycleBytes: 0 });
  expect([isDone(), fs.statSync(dest).ino]).toEqual([true, ino]);
});

test('in place leaves alone the other names of a file, and a file that another copy is writing', async () => {
  const { src, dest, sandbox, isDone } = inserted(noise(5000));
  const fd = fs.openSync(dest, 'r');
  lockIfFree(fd);
  expect((await copyHere(src, dest, { inPlace: true })).notices.join()).toMatch(/another copy/);
  fs.closeSync(fd);
  fs.linkSync(dest, sandbox.path('backup'));
  await copyHere(src, dest, { inPlace: true });
  expect([isDone(), fs.readFileSync(sandbox.path('backup')).equals(noise(5000))]).toEqual([true, true]);
});

test.for([false, true])('a wrong result is caught by the hash, and made again (in place: %s)', async (inPlace) => {
  const { src, dest, isDone } = inserted(noise(50_000));
  let scans = 0;
  const progress = () => scans++ === 0 && fs.writeFileSync(dest, 'spoilt after its sums were taken', { flag: 'r+' });
  expect(await copyHere(src, dest, { inPlace }, { progress })).toMatchObject({ retries: 1, failed: 0 });
  expect(isDone()).toBe(true);
});

test('a source that changes while it is read leaves the old file', async () => {
  const { src, dest, sandbox } = inserted(noise(50_000));
  expect(await copyHere(src, dest, {}, { progress: () => fs.appendFileSync(src, '.') })).toMatchObject({ failed: 1 });
  expect(fs.readFileSync(dest).equals(noise(50_000))).toBe(true);
  expect(fs.readdirSync(sandbox.root)).toEqual(['dest', 'src']);
});

/** The words that run an update in place, which gets `signal` when it has begun to write. */
function updateHitBy(signal: NodeJS.Signals) {
  const killer = new URL(`die-at-write.js?${signal}`, import.meta.url).href;
  return [YORE[0]!, '--import', killer, YORE[1]!, 'copy', '--in-place', 'src', 'dest'];
}

test('an update killed halfway is hidden, and the next run finishes it with little sent', async () => {
  const { sandbox, isDone } = inserted(noise(8_000_000));
  await sandbox.start(updateHitBy('SIGKILL')).outcome;
  expect(fs.readdirSync(sandbox.root)).toEqual([recoveryName('dest'), 'src']);
  const { sentBytes } = await sandbox.json<{ sentBytes: number }>('copy', '--in-place', 'src', 'dest');
  expect(sentBytes).toBeLessThan(10_000);
  expect([isDone(), fs.readdirSync(sandbox.root)]).toEqual([true, ['dest', 'src']]);
});

test('an update that Ctrl-C stops says where its file is', async () => {
  const { sandbox } = inserted(noise(60_000_000));
  const { child, outcome } = sandbox.start(updateHitBy('SIGINT'));
  expect((await outcome).stderr).toMatch(/hidden as \.yore-partial-.*\nRun the same command again/);
  expect(child.signalCode).toBe('SIGINT');
});

test('in place needs no room for a second copy, and touches no file that would outgrow its disk', async (context) => {
  needsRoot(context);
  const sandbox = newSandbox();
  const [src, dest] = [sandbox.path('src'), sandbox.path('small/dest')];
  await sandbox.sh('mkdir small; mount -t tmpfs -o size=1m tmpfs small');
  sandbox.defer(() => umount(sandbox.path('small')));
  const old = noise(900_000);
  fs.writeFileSync(dest, old);
  fs.writeFileSync(src, Buffer.concat([noise(300_000, 1), old]));
  for (const inPlace of [false, true]) {
    expect(await copyHere(src, dest, { inPlace })).toMatchObject({ failed: 1 });
    expect([fs.readdirSync(sandbox.path('small')), fs.readFileSync(dest).equals(old)]).toEqual([['dest'], true]);
  }
  fs.writeFileSync(src, Buffer.concat([noise(3, 1), old]));
  expect(await copyHere(src, dest, { inPlace: true })).toMatchObject({ failed: 0, files: 1 });
});

test('in place touches no file whose room an earlier file has taken', async (context) => {
  needsRoot(context);
  const sandbox = newSandbox();
  await sandbox.sh('mkdir s small; mount -t tmpfs -o size=4m tmpfs small');
  sandbox.defer(() => umount(sandbox.path('small')));
  for (const name of ['a', 'b']) {
    fs.writeFileSync(sandbox.path('s', name), noise(3_000_000));
    fs.writeFileSync(sandbox.path('small', name), 'old');
  }
  const report = await copyHere(`${sandbox.path('s')}/`, sandbox.path('small'), { inPlace: true });
  expect([report.failed, fs.readdirSync(sandbox.path('small'))]).toEqual([1, ['a', 'b']]);
  expect(fs.readFileSync(sandbox.path('small/b'), 'utf8')).toBe('old');
});

test('a file updated in place gets its name back even if its mode cannot be set', async () => {
  const { src, dest, sandbox, isDone } = inserted(noise(5000));
  fs.chmodSync(src, 0o751);
  const chmod = vi.spyOn(Folder.prototype, 'chmod').mockImplementation(() => {
    throw new Error('not the owner');
  });
  onTestFinished(() => chmod.mockRestore());
  const { failed, notices } = await copyHere(src, dest, { inPlace: true });
  expect([failed, fs.readdirSync(sandbox.root)]).toEqual([1, ['dest', 'src']]);
  expect(isDone()).toBe(true);
  expect(notices.join()).toMatch(/its mode or time could not be set: not the owner/);
});

test('a block device is updated in place, if it is large enough', async (context) => {
  needsRoot(context);
  needsPrograms(context, 'losetup');
  const old = noise(2 ** 20);
  const fresh = Buffer.concat([old.subarray(600_000, 900_000), old.subarray(0, 600_000)]);
  const { sandbox, src, dest } = pair(old, fresh);
  const device = (await run(['losetup', '--find', '--show', dest])).trim();
  sandbox.defer(() => run(['losetup', '--detach', device]));
  expect((await copyHere(src, device)).notices.join()).toMatch(/takes --in-place/);
  expect(await sandbox.yore('copy', '--in-place', '--stats', src, device)).toMatch(/Lost to cycles +\d{3},\d{3} bytes/);
  fs.truncateSync(src, old.length + 1);
  expect((await copyHere(src, device, { inPlace: true })).notices.join()).toMatch(/holds only/);
  expect(fs.readFileSync(dest).equals(Buffer.concat([fresh, old.subarray(fresh.length)]))).toBe(true);
});

test('sums and data that overfill both pipes at once do not block each other', async () => {
  const sandbox = newSandbox();
  for (const folder of ['s', 'a', 'b']) fs.mkdirSync(sandbox.path(folder));
  for (let i = 0; i < 150; i++) {
    fs.writeFileSync(sandbox.path(`s/${i}`), noise(20_000, i));
    for (const folder of ['a', 'b']) fs.writeFileSync(sandbox.path(`${folder}/${i}`), Buffer.alloc(0));
  }
  await sandbox.sh('truncate -s 500K a/* b/*');
  await Promise.all([sandbox.yore('copy', ...PIPED, 's/', 'here:a'), sandbox.yore('copy', ...PIPED, 'here:s/', 'b')]);
  await sandbox.sh('diff -r s a; diff -r s b');
});

test('a failure on either side is one clear line', async () => {
  const sandbox = newSandbox();
  const refused = async (code: number, ...args: string[]) => refusal(await sandbox.attempt('copy', ...args), code);
  expect(await refused(1, ...PIPED, 'here:missing', 'd')).toMatch(/Cannot read missing: no such file/);
  expect(await refused(1, ...PIPED, './', 'here:no/such/folder')).toMatch(/Cannot write to no.such.folder/);
  expect(await refused(1, '-e', 'false', './', 'here:d')).toMatch(/did not start on here/);
  expect(await refused(1, '-e', './absent', './', 'here:d')).toMatch(/Cannot run/);
  expect(await refused(1, '-e', "sh -c 'echo Welcome to this host; cat'", './', 'here:d')).toMatch(/prints nothing/);
  expect(await refused(2, '-e', 'false', '--', './', '-v:d')).toMatch(/cannot be a host/);
  expect(await refused(2, '-e', 'false', 'a:x', 'b:y')).toMatch(/Both paths/);
});
