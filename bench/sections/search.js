import { spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { median, scaled } from '../measure.js';
import { openYore } from '../methods/yore.js';
import { storeIn, withMount, YORE } from '../mount.js';
import { figure, hasPrograms, print, printTable, whole } from '../report.js';
import { withScratch } from '../scratch.js';

const ROUNDS = 5;
/** A rare phrase, a common word, one in either case, and an expression with no plain text to look for. */
const SEARCHES = [['dangling pointer'], ['ownership'], ['-i', 'borrow checker'], ['[a-z]+_[a-z]+\\(&mut']];
// Node would parse extra certificates at each start, which is no cost of ours.
const ENV = { ...process.env, GIT_CONFIG_GLOBAL: '/dev/null', GIT_CONFIG_NOSYSTEM: '1', NODE_EXTRA_CA_CERTS: '' };
for (const name of ['GIT_DIR', 'GIT_WORK_TREE', 'GIT_INDEX_FILE']) delete ENV[name];

/** `yore grep` against `git log -G` on the same history, each as a whole command on a compacted store. */
export async function search({ histories, scale }) {
  if (!hasPrograms('search', ['git', 'bash'])) return;
  for await (const { name, versions } of histories())
    await withScratch(async (scratch) => {
      const [repository, store] = [join(scratch, 'git'), storeIn(scratch)];
      fillGit(repository, versions);
      const yore = await openYore(store);
      for (const version of versions) await yore.insert(version);
      await yore.finish();

      const rounds = scaled(ROUNDS, scale);
      const grep = (words) => measure(rounds, [process.execPath, YORE, 'grep', ...words, '/', '--store', store]);
      const log = (words) =>
        measure(rounds, ['git', '-C', repository, 'log', '--oneline', ...words.slice(0, -1), `-G${words.at(-1)}`]);
      const rows = SEARCHES.map((words) => [`\`${words.join(' ')}\``, ...log(words), ...grep(words)]);
      await withMount(scratch, () => SEARCHES.forEach((words, i) => rows[i].push(grep(words)[0])));
      print(`${name}: ${whole(versions.length)} versions. Seconds for the whole command, the median of ${rounds}.`);
      printTable(['Pattern', 'git log -G', 'its CPU', 'yore grep, unmounted', 'its CPU', 'yore grep, mounted'], rows);
    });
}

/** A commit for each version, packed as tightly as git can. */
function fillGit(repository, versions) {
  const commits = versions.flatMap(({ path, bytes }, i) => [
    Buffer.from(`commit refs/heads/main\ncommitter bench <bench@example.org> ${1e9 + i} +0000\ndata 1\n.\n`),
    Buffer.from(`M 100644 inline ${path}\ndata ${bytes.length}\n`),
    bytes,
  ]);
  mkdirSync(repository);
  const script = 'git init -q -b main && git fast-import --quiet && git gc -q --aggressive --prune=now';
  const { status, stderr } = spawnSync('sh', ['-c', script], {
    cwd: repository,
    env: ENV,
    input: Buffer.concat(commits),
  });
  if (status !== 0) throw new Error(`git failed: ${stderr}`);
}

/** The medians of a command's elapsed time and of its processor time. */
function measure(rounds, command) {
  const script = 'TIMEFORMAT="%R %U %S"; time "$@" > /dev/null';
  const times = Array.from({ length: rounds }, () => {
    const { stderr } = spawnSync('bash', ['-c', script, '-', ...command], { env: { ...ENV, LC_NUMERIC: 'C' } });
    if (!/^[\d. ]+\n$/.test(stderr)) throw new Error(`${command.join(' ')} failed: ${stderr}`);
    const [elapsed, user, system] = `${stderr}`.split(' ').map(Number);
    return [elapsed, user + system];
  });
  return [0, 1].map((column) => figure(median(times.map((time) => time[column]))));
}
