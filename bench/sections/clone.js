import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createRemote } from '../../dist/remote/format/config.js';
import { openObjects } from '../../dist/remote/objects/address.js';
import { Remotes } from '../../dist/remote/remotes.js';
import { ROOT_INODE } from '../../dist/volume/file-system.js';
import { Volume } from '../../dist/volume/volume.js';
import { EDIT, FILES_IN_FOLDER, fill } from '../fill.js';
import { fileBytes, scaled, timed, verify } from '../measure.js';
import { storeIn, withMount, YORE } from '../mount.js';
import { figure, print, printTable, whole } from '../report.js';
import { withCleanUp, withScratch } from '../scratch.js';
import { smallFiles } from '../small-files.js';

const PASSPHRASE = 'benchmark';
const REPORT_PEAK = join(import.meta.dirname, '../report-peak.js');

const seconds = (milliseconds) => figure(milliseconds / 1000);

/** A full and a lazy clone of many small files from a folder remote, and the pull of a renamed folder. */
export async function clone({ scale, files, renamedFiles, medianBytes }) {
  const cloning = await withPushedFiles(scaled(files, scale), medianBytes, measureClones);
  const renaming = await withPushedFiles(scaled(renamedFiles, scale), medianBytes, measureRename);
  printTable(['Work', 'Seconds', 'Memory, MB'], [...cloning.rows, ...renaming]);
  print(`The lazy clone takes ${figure(cloning.lazyShare)} of the full clone's time.`);
}

/** Gives `work` a volume whose files all lie below the folder `before`, and that has been pushed to a folder remote. */
function withPushedFiles(count, medianBytes, work) {
  const bytesOf = smallFiles(count, medianBytes);
  const placeOf = (n) => ['before', `folder-${Math.floor(n / FILES_IN_FOLDER)}`, `file-${n}.txt`];
  const checkLast = (dir) => verify(readFileSync(join(dir, ...placeOf(count - 1))), bytesOf(count - 1), 'a file');
  return withScratch(async (scratch) => {
    const url = join(scratch, 'remote');
    const volume = await Volume.open(join(scratch, 'source'), { create: true });
    const remotes = new Remotes(volume);
    try {
      await fill(volume, count, placeOf, bytesOf);
      mkdirSync(url);
      await remotes.add({ url }, await createRemote(await openObjects({ url }), PASSPHRASE));
      const pushMs = await timed(() => remotes.push(url));
      return await work({ scratch, url, volume, remotes, count, medianBytes, pushMs, checkLast });
    } finally {
      await remotes.stop();
      await volume.close();
    }
  });
}

async function measureClones({ scratch, url, volume, count, medianBytes, pushMs, checkLast }) {
  const { logicalBytes } = volume.stats();
  print(
    `${whole(count)} text files in folders of ${FILES_IN_FOLDER}, with log-normal sizes: a median of ` +
      `${whole(medianBytes)} bytes and a mean of ${whole(logicalBytes / count)}. They take ` +
      `${whole(logicalBytes / 1e6)} MB, and ${whole(fileBytes(url) / 1e6)} MB on the remote, which is a folder. ` +
      'A clone is timed until it is mounted and one file has been read. Memory is the peak of the command.',
  );
  // A lazy clone pushes its image once it is mounted, which must not add to what the full clone reads.
  const twin = join(scratch, 'twin');
  execFileSync('cp', ['-al', url, twin]);
  const lazy = await timeClone(twin, join(scratch, 'lazy'), checkLast, '--lazy');
  const full = await timeClone(url, join(scratch, 'full'), checkLast);
  const rows = [
    ['First push', seconds(pushMs), ''],
    ['Clone', seconds(full.time), whole(full.peak / 1e6)],
    ['Lazy clone', seconds(lazy.time), whole(lazy.peak / 1e6)],
  ];
  return { rows, lazyShare: lazy.time / full.time };
}

/** The device that pulls is a mounted clone that has pushed its image and compacted, so that it has nothing else to do. */
async function measureRename({ scratch, url, volume, remotes, count, checkLast }) {
  const folder = join(scratch, 'other');
  await timeClone(url, folder, checkLast);
  return withMount(folder, async ({ dir }) => {
    const options = { env: environmentIn(folder), stdio: 'pipe' };
    const yore = (command) => execFileSync(process.execPath, [YORE, command, dir], options);
    ['push', 'compact'].forEach(yore);
    const [from, to] = ['before', 'after'].map((name) => ({ folder: ROOT_INODE, name }));
    volume.editor.edit(EDIT, (tree) => tree.rename(from, to));
    const pushMs = await timed(() => remotes.push(url));
    const pullMs = await timed(() => yore('pull'));
    const after = join(dir, 'after');
    const arrived = readdirSync(after).flatMap((name) => readdirSync(join(after, name))).length;
    if (arrived !== count || readdirSync(dir).includes('before')) throw new Error('the rename came back wrong');
    return [
      [`Push of a renamed folder, in a volume of its ${whole(count)} files`, seconds(pushMs), ''],
      ['Its pull, into a mounted clone', seconds(pullMs), ''],
    ];
  });
}

function environmentIn(folder) {
  const own = { XDG_DATA_HOME: folder, YORE_PASSPHRASE: PASSPHRASE, PEAK_FILE: join(folder, 'peak') };
  return { ...process.env, ...own, NODE_EXTRA_CA_CERTS: '' };
}

function timeClone(url, folder, check, ...flags) {
  mkdirSync(folder);
  const [dir, env] = [join(folder, 'mnt'), environmentIn(folder)];
  const words = ['--import', REPORT_PEAK, YORE, 'clone', url, dir, '--store', storeIn(folder), ...flags];
  return withCleanUp(
    () => spawnSync(process.execPath, [YORE, 'unmount', dir], { env }),
    async () => {
      const time = await timed(() => {
        execFileSync(process.execPath, words, { env, stdio: 'pipe' });
        check(dir);
      });
      return { time, peak: Number(readFileSync(env.PEAK_FILE, 'latin1')) };
    },
  );
}
