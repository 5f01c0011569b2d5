import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Volume } from '../../dist/volume/volume.js';
import { createRemote } from '../../dist/remote/format/config.js';
import { openObjects } from '../../dist/remote/objects/address.js';
import { Remotes } from '../../dist/remote/remotes.js';
import { noise } from '../history/synthetic.js';
import { fileBytes, median, scaled, sum, timed } from '../measure.js';
import { save } from '../methods/yore.js';
import { figure, hasPrograms, print, printTable, whole } from '../report.js';
import { withScratch } from '../scratch.js';

const SAVES_IN_PUSH = 25;
const VOLUME_FILES = [1000, 10_000, 100_000];
const FILES_IN_FOLDER = 200;
const TRIALS = 5;
const PASSPHRASE = 'benchmark';

/** The commands that make a repository, and then a snapshot of the current folder. Each compresses with zstd. */
const PEERS = {
  restic: (repository) => ({
    env: { RESTIC_REPOSITORY: repository, RESTIC_PASSWORD: PASSPHRASE, RESTIC_CACHE_DIR: `${repository}-cache` },
    init: ['init', '-q'],
    snapshot: () => ['backup', '-q', '--compression', 'max', '.'],
  }),
  borg: (repository) => ({
    env: { BORG_REPO: repository, BORG_PASSPHRASE: PASSPHRASE, BORG_BASE_DIR: `${repository}-cache` },
    init: ['init', '--encryption', 'repokey'],
    snapshot: (number) => ['create', '--compression', 'zstd,19', `::${number}`, '.'],
  }),
};

/** The bytes and requests of backup, beside restic and borg, and against the size of the volume. */
export async function push({ histories, scale, peers }) {
  print(
    `A push, or a snapshot, follows every ${SAVES_IN_PUSH} saves. yore keeps every version, and the others only those ` +
      "that a snapshot meets. Their bytes are the repository's size at the end; ours are all that was sent.",
  );
  for await (const { name, versions } of histories()) {
    const bytes = sum(versions.map((version) => version.bytes.length));
    const groups = Array.from({ length: Math.ceil(versions.length / SAVES_IN_PUSH) }, (_, i) =>
      versions.slice(i * SAVES_IN_PUSH, (i + 1) * SAVES_IN_PUSH),
    );
    const results = { yore: await pushAll(groups) };
    for (const peer of peers ? Object.keys(PEERS) : [])
      if (hasPrograms(peer, [peer])) results[peer] = await snapshotAll(peer, groups);
    print(`### ${name}: ${whole(versions.length)} versions, ${whole(bytes)} bytes, ${groups.length} pushes`);
    printTable(
      ['Program', 'Bytes', 'Share of the versions', 'Seconds'],
      Object.entries(results).map(([program, { sent, time }]) => [
        program,
        whole(sent),
        figure(sent / bytes),
        figure(time / 1000),
      ]),
    );
  }
  print(`### One file of 10 KB changed, in volumes of three sizes: medians of ${TRIALS}`);
  const rows = [];
  for (const files of VOLUME_FILES) rows.push(await oneChange(scaled(files, scale)));
  printTable(['Files', 'First push, s', 'Bytes', 'Requests', 'ms', 'Requests with nothing new'], rows);
}

function withRemote(work) {
  return withScratch(async (scratch) => {
    const address = { url: join(scratch, 'remote') };
    const volume = await Volume.open(join(scratch, 'store'), { create: true });
    const remotes = new Remotes(volume);
    try {
      await remotes.add(address, await createRemote(await openObjects(address), PASSPHRASE));
      return await work(volume.fs, async () => {
        let report;
        const time = await timed(async () => (report = await remotes.push(address.url)));
        return { ...report, time };
      });
    } finally {
      await volume.close();
    }
  });
}

function pushAll(groups) {
  return withRemote(async (fs, pushNow) => {
    const reports = [];
    for (const group of groups) {
      for (const { path, bytes } of group) save(fs, path, bytes);
      reports.push(await pushNow());
    }
    return { sent: sum(reports.map(({ sentBytes }) => sentBytes)), time: sum(reports.map(({ time }) => time)) };
  });
}

function snapshotAll(program, groups) {
  return withScratch(async (scratch) => {
    const [tree, repository] = [join(scratch, 'tree'), join(scratch, 'repository')];
    const { env, init, snapshot } = PEERS[program](repository);
    const run = (args) => execFileSync(program, args, { cwd: tree, env: { ...process.env, ...env }, stdio: 'pipe' });
    mkdirSync(tree);
    run(init);
    let time = 0;
    for (const [number, group] of groups.entries()) {
      for (const { path, bytes } of group) {
        mkdirSync(dirname(join(tree, path)), { recursive: true });
        writeFileSync(join(tree, path), bytes);
      }
      time += await timed(() => run(snapshot(number)));
      await nextTurn();
    }
    return { sent: fileBytes(repository), time };
  });
}

function oneChange(files) {
  return withRemote(async (fs, pushNow) => {
    const text = noise(0, 10_000);
    save(fs, 'edited', text);
    for (let i = 0; i < files; i++) {
      save(fs, `folder-${Math.floor(i / FILES_IN_FOLDER)}/file-${i}`, noise(i + 1, 200));
      await (fs.stall ?? nextTurn());
    }
    const first = await pushNow();
    const reports = [];
    for (let trial = 0; trial < TRIALS; trial++) {
      text.write('changed', 1000 * trial);
      save(fs, 'edited', text);
      reports.push(await pushNow());
    }
    const typical = ['sentBytes', 'requests', 'time'].map((key) => whole(median(reports.map((report) => report[key]))));
    return [whole(files), figure(first.time / 1000), ...typical, whole((await pushNow()).requests)];
  });
}
