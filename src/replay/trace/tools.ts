/** Builds the tracer and checks for bubblewrap. Only recording and replay need these two programs. */
import { execFile } from 'node:child_process';
import { createHash, randomUUID } from 'node:crypto';
import { access, constants, mkdir, readdir, rename, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { promisify } from 'node:util';
import { codeOf, messageOf, YoreError } from '../../errors.js';
import { readLimited } from '../../os/read-limited.js';

const MAX_SOURCE_BYTES = 1024 * 1024;
const TOOL_TIMEOUT_MS = 120_000;
/** Static, because it runs in a root that has only the recorded command's files. */
const COMPILER_FLAGS = ['-std=gnu11', '-D_GNU_SOURCE', '-O2', '-static', '-s'];

export const NO_BUBBLEWRAP = 'bubblewrap (bwrap) is not installed';
/** The tracer is the sandbox's first process, so that nothing in it can signal the tracer or outlive it. */
export const ISOLATION = [
  ...['--unshare-all', '--unshare-user', '--die-with-parent', '--new-session', '--as-pid-1'],
  ...['--cap-drop', 'ALL', '--hostname', 'yore'],
];

export async function runTool(program: string, args: readonly string[]): Promise<void> {
  await promisify(execFile)(program, args, { cwd: '/', timeout: TOOL_TIMEOUT_MS });
}

/** The first line of what a tool said as it failed. */
function complaint(error: unknown): string {
  const said = error instanceof Error && 'stderr' in error ? String(error.stderr).trim() : '';
  return (said || messageOf(error)).split('\n')[0] ?? '';
}

function cacheFolder(): string {
  const cache = process.env.XDG_CACHE_HOME;
  return join(cache !== undefined && isAbsolute(cache) ? cache : join(homedir(), '.cache'), 'yore');
}

async function build(sources: readonly string[], program: string): Promise<void> {
  await mkdir(dirname(program), { recursive: true, mode: 0o700 });
  // Two builds at once each make a whole program, and either will do.
  const unfinished = `${program}.${randomUUID()}`;
  try {
    await runTool('cc', [...COMPILER_FLAGS, '-o', unfinished, ...sources]).catch((error: unknown) => {
      const why =
        codeOf(error) === 'ENOENT'
          ? 'no C compiler (cc) is installed'
          : `the tracer could not be built (${complaint(error)})`;
      throw new YoreError('ENOTSUP', why, { cause: error });
    });
    await rename(unfinished, program);
  } finally {
    await rm(unfinished, { force: true });
  }
}

/**
 * The path of the tracer, which is built on first use. If it cannot be, the error's message is a phrase that says why.
 */
export async function findTracer(): Promise<string> {
  if (process.arch !== 'x64') throw new YoreError('ENOTSUP', 'this machine is not x86-64');
  const folder = dirname(createRequire(import.meta.url).resolve('#tracer'));
  const files = (await readdir(folder)).sort().map((name) => join(folder, name));
  const hash = createHash('sha256').update(COMPILER_FLAGS.join(' '));
  for (const source of await Promise.all(files.map((file) => readLimited(file, MAX_SOURCE_BYTES)))) hash.update(source);
  const program = join(cacheFolder(), `tracer-${hash.digest('hex').slice(0, 16)}`);
  const sources = files.filter((file) => file.endsWith('.c'));
  await access(program, constants.X_OK).catch(() => build(sources, program));
  return program;
}

/** Says in a phrase what keeps this machine from replaying, if anything does. */
export async function whyNoReplay(): Promise<string | undefined> {
  let tracer: string;
  try {
    tracer = await findTracer();
  } catch (error) {
    return messageOf(error);
  }
  try {
    const mounts = ['--proc', '/proc', '--dev', '/dev', '--ro-bind', tracer, '/tracer'];
    await runTool('bwrap', [...ISOLATION, ...mounts, '/tracer', 'check']);
    return undefined;
  } catch (error) {
    return codeOf(error) === 'ENOENT' ? NO_BUBBLEWRAP : `bubblewrap cannot make a sandbox (${complaint(error)})`;
  }
}
