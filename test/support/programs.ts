/** Runs other programs. Tests reach a mount through these or through `fs/promises`, so that a hang can time out. */
import { spawn, type ChildProcess } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import type { TestContext } from 'vitest';

/** Catches a hang, also on a machine that other work slows down several times over. */
const TIMEOUT_MS = 180_000;

export interface RunOptions {
  cwd?: string;
  /** Added to this process's environment. */
  env?: NodeJS.ProcessEnv;
  timeoutMs?: number;
}

export interface Outcome {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Running {
  child: ChildProcess;
  /** Fills while the program runs. */
  output: { stdout: string; stderr: string };
  /** Waits for the end of the output too, so a daemon that kept its caller's stdout would time out here. */
  outcome: Promise<Outcome>;
}

/** A script is left out, because it names the command that failed by itself. */
function describe(words: readonly string[]): string {
  return words.map((word) => (word.includes('\n') ? '…' : word)).join(' ');
}

export function start(words: readonly string[], { cwd, env, timeoutMs = TIMEOUT_MS }: RunOptions = {}): Running {
  // `spawn` blocks until the child has changed folder, which in a hung mount would be for ever.
  const args = cwd === undefined ? words : [`--chdir=${cwd}`, ...words];
  const child = spawn('env', args, { env: { ...process.env, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text: string) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text: string) => (output.stderr += text));
  const outcome = new Promise<Outcome>((resolve, reject) => {
    const timer = setTimeout(() => {
      child.kill('SIGKILL');
      reject(new Error(`No end in ${timeoutMs} ms: ${words.join(' ')}\n${output.stderr}`));
    }, timeoutMs);
    child.on('error', reject).on('close', (code) => {
      clearTimeout(timer);
      resolve({ code, ...output });
    });
  });
  return { child, output, outcome };
}

export function attempt(words: readonly string[], options?: RunOptions): Promise<Outcome> {
  return start(words, options).outcome;
}

/** Returns the program's output, and throws if it fails. */
export async function run(words: readonly string[], options?: RunOptions): Promise<string> {
  const { code, stdout, stderr } = await attempt(words, options);
  if (code !== 0) throw new Error(`Exit code ${code} from ${describe(words)}\n${stderr}`);
  return stdout;
}

/** The words that run a bash script which stops at its first failure, and says where. */
export function bash(script: string, ...args: string[]): string[] {
  const prelude = `set -eEuo pipefail; trap 'echo "failed: $BASH_COMMAND" >&2' ERR; export LC_ALL=C; umask 022`;
  return ['bash', '-c', `${prelude}\n${script}`, 'bash', ...args];
}

/**
 * The words that start Node with 50 s of CPU time, and with `growthBytes` of data beyond what it maps to start at all.
 * That is 50 MB on Node 20 and 590 MB on Node 24, where the kernel counts the address space that V8 reserves for code.
 */
export async function cappedNode(growthBytes: number): Promise<string[]> {
  const status = await run([process.execPath, '--print', "fs.readFileSync('/proc/self/status', 'latin1')"]);
  const startBytes = Number(/^VmData:\s*(\d+) kB$/m.exec(status)![1]) * 1024;
  return ['prlimit', `--data=${startBytes + growthBytes}`, '--cpu=50', process.execPath];
}

/** A zombie counts as ended: in a container, nothing may be there to reap an orphan. */
export function isRunning(pid: number): boolean {
  try {
    const status = readFileSync(`/proc/${pid}/status`, 'latin1');
    return !/^State:\tZ/m.test(status) || !/^Threads:\t1$/m.test(status);
  } catch {
    return false;
  }
}

/** Skips the test with a notice unless `present`. In CI, where everything must run, it fails instead. */
export function needs(context: TestContext, what: string, present: boolean): void {
  if (present) return;
  if (process.env.CI) throw new Error(`This test needs ${what}; .ci/run must provide it.`);
  console.warn(`Skipped "${context.task.name}": it needs ${what}.`);
  context.skip(`needs ${what}`);
}

export function needsPrograms(context: TestContext, ...programs: string[]): void {
  const folders = (process.env.PATH ?? '').split(delimiter);
  for (const program of programs) {
    const installed = folders.some((folder) => existsSync(join(folder, program)));
    needs(context, program, installed);
  }
}

export function needsRoot(context: TestContext): void {
  needs(context, 'root', process.getuid?.() === 0);
}
