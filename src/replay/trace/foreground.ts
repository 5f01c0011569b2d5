/** Runs a program with this process's descriptors, terminal and signals, as if the caller had started it directly. */
import { spawn } from 'node:child_process';
import { ownsTerminal } from '../../os/own-process.js';
import { inheritedDescriptors } from './inherited.js';

const REPORT_FD = 3;
const FROM_KEYBOARD: readonly NodeJS.Signals[] = ['SIGINT', 'SIGQUIT'];
const PASSED_ON: readonly NodeJS.Signals[] = [...FROM_KEYBOARD, 'SIGTERM', 'SIGHUP', 'SIGUSR1', 'SIGUSR2'];

export interface Ending {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
  /** Whether this process got a signal meanwhile. */
  readonly interrupted: boolean;
  /** What the program wrote to descriptor 3, if it was given one. */
  readonly report: string;
}

/** Rejects only if the program never started. Ctrl-Z needs no help: it stops the whole process group. */
export async function runInForeground(
  program: string,
  args: readonly string[],
  { env, reports }: { env: NodeJS.ProcessEnv; reports: boolean },
): Promise<Ending> {
  let interrupted = false;
  let report = '';
  const inherited = inheritedDescriptors();
  const stdio = Array.from({ length: Math.max(REPORT_FD, ...inherited) + 1 }, (_, fd): number | 'ignore' | 'pipe' =>
    fd < REPORT_FD || inherited.includes(fd) ? fd : 'ignore',
  );
  // The report pipe takes descriptor 3. So the program gets one more argument: the number to which the caller's own
  // descriptor 3 was moved, or 0 if there is none.
  const aside = reports && inherited.includes(REPORT_FD) ? stdio.push(REPORT_FD) - 1 : 0;
  if (reports) stdio[REPORT_FD] = 'pipe';
  const child = spawn(program, reports ? [...args, `${aside}`] : args, { env, stdio });
  const passOn = (signal: NodeJS.Signals): void => {
    interrupted = true;
    // The terminal has sent its own signals to the program too, and a second Ctrl-C often means "do not clean up".
    if (!FROM_KEYBOARD.includes(signal) || !ownsTerminal()) child.kill(signal);
  };
  for (const signal of PASSED_ON) process.on(signal, passOn);
  try {
    return await new Promise((resolve, reject) => {
      child.on('error', (error) => child.pid === undefined && reject(error));
      child.on('close', (code, signal) => resolve({ code, signal, interrupted, report }));
      child.stdio[REPORT_FD]?.on('data', (bytes: Buffer) => (report += bytes.toString())).on('error', () => undefined);
    });
  } finally {
    for (const signal of PASSED_ON) process.off(signal, passOn);
  }
}
