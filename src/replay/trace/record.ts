/** Runs a command once, for real, and records it if that can be done. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { ownEnvironment, workingFolder } from '../../os/own-process.js';
import { codeOf, messageOf, YoreError } from '../../errors.js';
import type { Name } from '../../volume/file-system.js';
import { runInForeground, type Ending } from './foreground.js';
import type { Trace } from './recording.js';
import { findTracer } from './tools.js';
import { readTrace, writeFields } from './trace-files.js';

/** The exit codes that a shell gives. */
const CANNOT_BE_RUN = 126;
const NOT_FOUND = 127;

export interface RecordOptions {
  /** Also logs each write to a file, as a point that a replay can stop at. */
  everyWrite: boolean;
}

/** How the command ended, and either its `trace` or a phrase `whyNot` that says why there is none. */
export interface Recorded {
  code: number | null;
  signal: NodeJS.Signals | null;
  trace?: Trace;
  whyNot?: string;
}

function commandVariables(): NodeJS.ProcessEnv {
  const { YORE_PASSPHRASE: _, ...variables } = process.env;
  return variables;
}

/** Runs a command with no tracer. `whyNot` says why, if it was meant to be recorded. */
export async function runUnrecorded(argv: readonly Name[], whyNot?: string): Promise<Recorded> {
  const [program = '', ...args] = argv.map((word) => Buffer.from(word, 'latin1').toString());
  try {
    const { code, signal } = await runInForeground(program, args, { env: commandVariables(), reports: false });
    return { code, signal, whyNot };
  } catch (error) {
    const missing = codeOf(error) === 'ENOENT';
    process.stderr.write(`yore: ${program}: ${missing ? 'command not found' : 'cannot be run'}\n`);
    return { code: missing ? NOT_FOUND : CANNOT_BE_RUN, signal: null, whyNot: whyNot && 'it could not be run' };
  }
}

function whyNoTrace({ interrupted, report }: Ending): string | undefined {
  const [verdict] = report.split('\n');
  if (verdict !== 'recorded') return verdict || 'the recorder ended early';
  // A replay would not get the signal, and so would run on past the point where the command stopped.
  return interrupted ? 'it was interrupted' : undefined;
}

export async function record(argv: readonly Name[], { everyWrite }: RecordOptions): Promise<Recorded> {
  if (argv.length === 0) throw new YoreError('USAGE', 'There is no command to run.');
  const env = ownEnvironment().filter((entry) => !entry.startsWith('YORE_PASSPHRASE='));
  let folder: string | undefined;
  try {
    let cwd: Name, ending: Ending;
    try {
      const tracer = await findTracer();
      cwd = workingFolder();
      try {
        folder = await mkdtemp(resolve(tmpdir(), 'yore-record-'));
        await writeFields(join(folder, 'argv'), argv);
        await writeFields(join(folder, 'env'), env);
      } catch (cause) {
        throw new YoreError('EIO', `its log could not be written in ${tmpdir()} (${codeOf(cause)})`, { cause });
      }
      const args = ['record', folder, everyWrite ? '1' : '0'];
      ending = await runInForeground(tracer, args, { env: commandVariables(), reports: true });
    } catch (error) {
      return await runUnrecorded(argv, messageOf(error));
    }
    const { code, signal } = ending;
    const whyNot = whyNoTrace(ending);
    if (whyNot !== undefined) return { code, signal, whyNot };
    return await readTrace(folder, { argv, env, cwd }).then(
      (trace) => ({ code, signal, trace }),
      (error: unknown) => ({ code, signal, whyNot: `its log could not be read (${messageOf(error)})` }),
    );
  } finally {
    if (folder !== undefined) await rm(folder, { recursive: true, force: true, maxRetries: 3 });
  }
}
