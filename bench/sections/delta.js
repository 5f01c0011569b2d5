import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeControl, encodeControl } from '../../dist/delta/control-codec.js';
import { applyControl } from '../../dist/delta/control.js';
import { computeDelta } from '../../dist/delta/xdelta.js';
import { noise } from '../history/synthetic.js';
import { scaled, sum, timed, verify } from '../measure.js';
import { figure, hasPrograms, print, printTable, whole } from '../report.js';
import { withScratch } from '../scratch.js';
import { startShell } from '../shell.js';

const MOST_PAIRS = 200;
const WARM_UP_PAIRS = 10;
/** xdelta3 sets up its tables only once there is something to match, which files of a byte or two would hide. */
const TRIVIAL_PAIR = { source: noise(1, 256), target: noise(2, 256) };

/** Our encoder and decoder beside xdelta3, on successive versions. */
export async function delta({ histories, scale }) {
  const hasXdelta = hasPrograms('xdelta3', ['xdelta3']);
  print(
    'Ours runs in memory, and xdelta3 as a process on cached files. Its start-up is the same commands on files of ' +
      '256 bytes. Where that is most of its time, the difference is mostly noise.',
  );
  for await (const { name, versions } of histories()) {
    const pairs = samplePairs(versions, scaled(MOST_PAIRS, scale));
    print(`### ${name}: ${whole(pairs.length)} pairs`);
    if (pairs.length === 0) continue;
    const bytes = sum(pairs.map(({ target }) => target.length));
    const speed = (time) => (time > 0 ? figure(bytes / time / 1000) : '');
    const row = (label, { encode, decode, size }) => [
      label,
      figure(encode),
      speed(encode),
      figure(decode),
      speed(decode),
      whole(size),
    ];
    for (const pair of pairs.slice(0, WARM_UP_PAIRS)) await ours(pair);
    const results = [];
    for (const pair of pairs) results.push(await ours(pair));
    const rows = [row('yore', total(results))];
    if (hasXdelta) {
      const [gross, idle] = await xdelta(pairs);
      const net = { encode: gross.encode - idle.encode, decode: gross.decode - idle.decode, size: gross.size };
      rows.push(row('`xdelta3 -S none`', gross), [
        'Its start-up',
        figure(idle.encode),
        '',
        figure(idle.decode),
        '',
        '',
      ]);
      rows.push(row('xdelta3 less start-up', net));
    }
    printTable(['Coder', 'Encode, ms', 'MB/s', 'Decode, ms', 'MB/s', 'Bytes of deltas'], rows);
  }
}

/** At most `most` pairs, spread over the whole history. */
function samplePairs(versions, most) {
  const [pairs, latest] = [[], new Map()];
  for (const { path, bytes } of versions) {
    if (latest.has(path)) pairs.push({ source: latest.get(path), target: bytes });
    latest.set(path, bytes);
  }
  return pairs.filter((_, i) => i % Math.ceil(pairs.length / most) === 0);
}

function total(results) {
  return Object.fromEntries(
    ['encode', 'decode', 'size'].map((key) => [key, sum(results.map((result) => result[key]))]),
  );
}

async function ours({ source, target }) {
  let control, patch, rebuilt;
  const encode = await timed(() => {
    const made = computeDelta(target, [source]);
    [control, patch] = [encodeControl(made.control), made.patch];
  });
  const decode = await timed(() => (rebuilt = applyControl(decodeControl(control), patch, [source])));
  verify(rebuilt, target, 'a delta of ours');
  return { encode, decode, size: control.length + patch.length };
}

/** The totals for the pairs and for as many start-ups. They take turns, so that drift in the machine cancels out. */
function xdelta(pairs) {
  return withScratch(async (folder) => {
    const [shell, gross, idle] = [startShell(folder), [], []];
    try {
      for (const pair of pairs) {
        idle.push(await runXdelta(shell, folder, TRIVIAL_PAIR));
        gross.push(await runXdelta(shell, folder, pair));
      }
    } finally {
      shell.close();
    }
    return [total(gross), total(idle)];
  });
}

async function runXdelta(shell, folder, { source, target }) {
  writeFileSync(join(folder, 'source'), source);
  writeFileSync(join(folder, 'target'), target);
  // Ours has no header or checksum either, and takes compressed inputs as they are.
  const encode = await timed(() => shell.run('xdelta3 -e -S none -A -n -D -s source target delta'));
  const decode = await timed(() => shell.run('xdelta3 -d -D -R -s source delta rebuilt'));
  verify(readFileSync(join(folder, 'rebuilt')), target, 'a delta of xdelta3');
  const { size } = statSync(join(folder, 'delta'));
  // Overwriting a file makes ext4 start writing it to disk.
  await shell.run('rm source target delta rebuilt');
  return { encode, decode, size };
}
