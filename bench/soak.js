/**
 * Keeps a mount busy with eight processes that verify all they read, prints the daemon's memory as it goes, and ends
 * with `yore check`.
 *
 *     npm run soak -- [--minutes 10] [--driver kernel|fuse-native]
 */
import { execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs, promisify } from 'node:util';

const WORKERS = 8;
const REPORTS = 20;
/** A worker that has not ended this long after its time is stuck. */
const GRACE_MS = 120_000;
const YORE = join(import.meta.dirname, '../dist/cli/main.js');

const { values } = parseArgs({
  options: { minutes: { type: 'string', default: '10' }, driver: { type: 'string', default: 'kernel' } },
});
const duration = Number(values.minutes) * 60_000;
if (!(duration > 0)) {
  console.error('soak: --minutes takes a number above 0');
  process.exit(2);
}

const top = mkdtempSync(join(tmpdir(), 'yore-soak-'));
const [dir, store] = [join(top, 'mnt'), join(top, 'store')];

async function yore(...args) {
  const env = { ...process.env, XDG_DATA_HOME: top };
  return (await promisify(execFile)(process.execPath, [YORE, ...args], { env })).stdout;
}

const mebibytes = (bytes) => (bytes / 2 ** 20).toFixed(0);
const printRow = (...cells) => console.log(cells.map((cell) => `${cell}`.padStart(12)).join(''));

/** Mapped tables count as resident but can be dropped, so the anonymous part is the one to watch for a leak. */
async function report(started) {
  const { pid, versions, pendingWork, storedBytes } = JSON.parse(await yore('status', dir, '--json'));
  const status = readFileSync(`/proc/${pid}/status`, 'latin1');
  const memory = (field) => mebibytes(1024 * Number(new RegExp(`^${field}:\\s*(\\d+)`, 'm').exec(status)[1]));
  const seconds = Math.round((Date.now() - started) / 1000);
  printRow(seconds, memory('VmRSS'), memory('RssAnon'), versions, pendingWork, mebibytes(storedBytes));
}

async function soak() {
  const started = Date.now();
  const workers = Array.from({ length: WORKERS }, (_, index) =>
    fork(join(import.meta.dirname, 'soak-worker.js'), [dir, `${index}`, `${started + duration}`], {
      timeout: Math.ceil(duration + GRACE_MS),
      killSignal: 'SIGKILL',
    }),
  );
  const ends = workers.map(async (worker) => (await once(worker, 'exit'))[0]);
  const stop = () => workers.forEach((worker) => worker.kill('SIGKILL'));
  process.once('SIGINT', stop);
  for (const end of ends) void end.then((code) => code !== 0 && stop());
  const codes = Promise.all(ends);
  try {
    printRow('seconds', 'rss MiB', 'anon MiB', 'versions', 'to pack', 'store MiB');
    do await report(started);
    while (!(await Promise.race([codes, sleep(Math.max(2000, duration / REPORTS), false, { ref: false })])));
  } finally {
    stop();
    await codes;
  }
  if ((await codes).some((code) => code !== 0)) throw new Error('a worker failed or was stopped');
  await report(started);
  process.stdout.write(await yore('check', dir));
}

try {
  await yore('mount', dir, '--store', store, '--driver', values.driver);
  await soak().finally(() => yore('unmount', dir));
  rmSync(top, { recursive: true });
  console.log('soak: passed');
} catch (error) {
  console.error(`soak: ${error.message.trim()}\n${error.stdout ?? ''}The store is kept in ${store}`);
  process.exitCode = 1;
}
