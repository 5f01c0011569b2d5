import { chownSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import type { Command } from 'commander';
import { call, callDaemon } from '../../daemon/client.js';
import { HANDOVER } from '../../daemon/handover.js';
import { messageOf, YoreError } from '../../errors.js';
import { markOwnProcess } from '../../os/process-marks.js';
import type { RunStart } from '../../replay/runs.js';
import type { Trace } from '../../replay/trace/recording.js';
import { locate } from '../arguments/locate.js';
import { print, shellWord } from '../output/output.js';
import { argumentBytes } from '../arguments/paths.js';

/**
 * If one of these kills the command, we die of it too, so that a shell's loop stops. Others would dump our core, so
 * they go in the exit code.
 */
const ENDING = ['SIGHUP', 'SIGINT', 'SIGKILL', 'SIGTERM', 'SIGALRM', 'SIGUSR2'];
const MOST_NAME_LENGTH = 64;

interface Options {
  readonly volume: string;
  readonly quiet?: boolean;
  readonly record: boolean;
}

export function addRun(program: Command): void {
  program
    .command('run')
    .description('run a command and record it, so that what it writes can be undone, explained and replayed')
    .argument('<command...>', 'after --, the command and its arguments')
    .option('--volume <dir>', 'any path in the volume that it writes to', '.')
    .option('--no-record', 'only make it a job that can be undone: nothing is traced, so it runs as it would alone')
    .option('-q, --quiet', 'add nothing to its output')
    .passThroughOptions()
    .action(run);
}

async function run(words: string[], { volume, quiet, record: isRecorded }: Options): Promise<void> {
  const { store } = locate(volume, undefined);
  const command = { pid: process.pid, mark: await markOwnProcess(), program: programName(words[0]!) };
  const [begun, { record, runUnrecorded }] = await Promise.all([
    callDaemon(store, 'beginRun', { command }),
    import('../../replay/trace/record.js'),
  ]);
  if (!begun) throw new YoreError('ENOTCONN', 'The volume is not mounted, so nothing was run. Mount it first.');
  const start = performance.now();
  const argv = words.map(argumentBytes);
  const { code, signal, trace, whyNot } = await (isRecorded ? record(argv, begun) : runUnrecorded(argv));
  // Whatever goes wrong from here on, the command has run, and we exit with its status.
  const problem = trace ? await handOver(store, begun, trace, performance.now() - start).catch(messageOf) : whyNot;
  if (begun.isJob) await callDaemon(store, 'endRun', { tag: begun.tag }).catch(() => undefined);
  if (!quiet && problem)
    print([`yore: it cannot be replayed, and its versions stay as bytes: ${problem}`], process.stderr);
  const undo = begun.isJob
    ? `undo ${begun.tag}${volume === '.' ? '' : ` --store ${shellWord(store)}`}`
    : `restore ${shellWord(volume)} --at ${begun.tag}`;
  if (!quiet && process.stderr.isTTY) print([`yore: to undo it, run: yore ${undo}`], process.stderr);
  process.exitCode = code ?? 128 + constants.signals[signal ?? 'SIGKILL'];
  if (signal && ENDING.includes(signal)) process.kill(process.pid, signal);
}

/** All that a job keeps of a command line. A whole line that was quoted by mistake is cut at its first space. */
function programName(word: string): string {
  return basename(word.split(/\s/)[0]!).slice(0, MOST_NAME_LENGTH);
}

async function handOver(
  store: string,
  begun: RunStart,
  { recording, written, inputs }: Trace,
  milliseconds: number,
): Promise<string> {
  const { encodeLog, logOf } = await import('../../replay/log.js');
  const folder = mkdtempSync(join(tmpdir(), 'yore-run-'));
  try {
    const files = {
      [HANDOVER.log]: encodeLog(logOf(recording, written)),
      [HANDOVER.statuses]: JSON.stringify([...inputs]),
    };
    for (const [name, bytes] of Object.entries(files)) writeFileSync(join(folder, name), bytes, { mode: 0o600 });
    const { uid, gid } = statSync(store);
    if (uid !== process.getuid?.())
      for (const name of [...Object.keys(files), '.']) chownSync(join(folder, name), uid, gid);
    return (await call(store, 'finishRun', { ...begun, folder, milliseconds })).problem;
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
