import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { diskBytes, median, scaled, timed } from '../measure.js';
import { storeIn, withMount, YORE } from '../mount.js';
import { moduleSource, writeProject } from '../project.js';
import { figure, hasPrograms, print, printTable, whole } from '../report.js';
import { withCleanUp, withScratch } from '../scratch.js';

const ROUNDS = 20;
const MODULES = 8;
const ROWS = 150_000;
const BUILT_MODULES = 60;
const BUILDS = 3;
const ENV = { ...process.env, YORE_PASSPHRASE: 'benchmark', NODE_EXTRA_CA_CERTS: '', LC_ALL: 'C' };

const BUILD = [['make', '-s', '-j4']];
const processing = (rows) => [
  ['./simulate', `${rows}`, 'readings.csv'],
  ['sort', '-t,', '-k2,2', '-k3,3n', '--parallel=1', '-o', 'sorted.csv', 'readings.csv'],
  ['python3', 'summary.py', 'sorted.csv', 'summary.txt'],
];

const execute = (cwd, [program, ...args]) => execFileSync(program, args, { cwd, env: ENV, stdio: 'pipe' });
const yore = (cwd, ...args) => execute(cwd, [process.execPath, YORE, ...args]);

/** What versions by operation save, and what recording costs. */
export async function operations({ scale }) {
  if (!hasPrograms('operations', ['bwrap', 'cc', 'make', 'python3'])) return;
  const rounds = scaled(ROUNDS, scale, 2);
  print(
    `${rounds} rounds of editing a C source, building, and pushing. The second workload also runs the program, which ` +
      `writes ${whole(ROWS)} random readings, sorts those, and sums them in Python. With operations, each command is under ` +
      '`yore run`, `drop-bytes` and `ship-operations` are on, and `yore serve` runs. Stored is `du` after `yore compact`. ' +
      'Both figures count logs and dependencies.',
  );
  const rows = [];
  for (const [label, commands] of Object.entries({
    'Edit and build': BUILD,
    'Edit, build and process': [...BUILD, ...processing(ROWS)],
  })) {
    const [plain, recorded] = [await work(commands, rounds, false), await work(commands, rounds, true)];
    const columns = (key) => [
      whole(plain[key]),
      whole(recorded[key]),
      `${figure(100 - (100 * recorded[key]) / plain[key])}%`,
    ];
    rows.push([label, ...columns('stored'), ...columns('sent')]);
  }
  printTable(
    ['Workload', 'Stored by value', 'With operations', 'Saved', 'Sent by value', 'With operations', 'Saved'],
    rows,
  );
  await overhead(scaled(BUILT_MODULES, scale, 2));
}

function work(commands, rounds, isRecorded) {
  return withScratch(async (scratch) => {
    const remote = join(scratch, 'remote');
    const sent = await withMount(scratch, async ({ dir, compact }) => {
      writeProject(dir, MODULES);
      yore(dir, 'remote', 'add', '.', remote);
      for (const setting of isRecorded ? ['drop-bytes', 'ship-operations'] : []) yore(dir, 'config', setting, 'on');
      const server = isRecorded
        ? spawn(process.execPath, [YORE, 'serve', remote, '--allow', 'all'], { env: ENV })
        : undefined;
      return withCleanUp(
        () => server?.kill(),
        async () => {
          if (server) await once(server.stdout, 'data');
          let bytes = 0;
          for (let round = 0; round < rounds; round++) {
            writeFileSync(join(dir, `src/model${round % MODULES}.c`), moduleSource(round % MODULES, 100 + round));
            for (const command of commands)
              execute(dir, isRecorded ? [process.execPath, YORE, 'run', '--', ...command] : command);
            bytes += JSON.parse(yore(dir, 'push', '--json')).remotes[0].sentBytes;
            await nextTurn();
          }
          compact();
          yore(dir, 'check', '--remotes');
          return bytes;
        },
      );
    });
    return { stored: diskBytes(storeIn(scratch)), sent };
  });
}

function overhead(modules) {
  return withScratch((scratch) =>
    withMount(scratch, async ({ dir }) => {
      writeProject(dir, modules);
      // The first recording builds the tracer.
      yore(dir, 'run', '--', 'true');
      const [plain, recorded] = [[], []];
      for (let i = 0; i < BUILDS; i++) {
        execute(dir, ['make', 'clean']);
        plain.push(await timed(() => execute(dir, BUILD[0])));
        execute(dir, ['make', 'clean']);
        recorded.push(await timed(() => yore(dir, 'run', '--', ...BUILD[0])));
      }
      const [without, under] = [median(plain), median(recorded)];
      print(
        `Building ${modules} C files with \`make -j4\` on a mount takes ${figure(without / 1000)} s, and ${figure(under / 1000)} s as a whole ` +
          `\`yore run\`: ${figure((100 * under) / without - 100)}% more, by medians of ${BUILDS}. Knockoff's modified kernel took 8% more.`,
      );
    }),
  );
}
