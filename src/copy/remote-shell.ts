/** Reaching another machine. No path is ever part of a command line: paths travel in the protocol. */
import { spawn } from 'node:child_process';
import { codeOf, YoreError } from '../errors.js';
import type { Name } from '../volume/file-system.js';
import { textOf } from '../volume/paths.js';
import { Channel } from './channel.js';

/** How long a shell may take to end by itself once the conversation is over. */
const GRACE_MS = 2000;

export interface Location {
  readonly host?: string;
  readonly path: Name;
}

export interface RemoteShell {
  /** A command, whose words may be quoted. */
  readonly shell: string;
  /** Shell text that runs yore on the other machine. */
  readonly program: string;
}

/** As in rsync, a colon before any slash ends a host. An IPv6 address goes in brackets. */
export function parseLocation(argument: Name): Location {
  if (argument === '') throw new YoreError('USAGE', 'A path is empty. Write . for the current folder.');
  const match = /^((?:[^/:[]*@)?\[[^\]/]*\]|[^/:]*):(.*)$/s.exec(argument);
  if (!match) return { path: argument };
  const host = textOf(match[1]!).replace(/[[\]]/g, '');
  if (!/^(\w[\w.@+-]*@)?[\w:][\w.:%+-]*$/.test(host))
    throw new YoreError('USAGE', `'${host}' cannot be a host. Put ./ before a local name that has a colon.`);
  // The far side starts in the home folder, and no shell is there to expand a tilde.
  return { host, path: match[2]!.replace(/^~(\/+|$)/, '') || '.' };
}

function wordsOf(command: string): string[] {
  const words = command.match(/(?:[^\s'"]|'[^']*'|"[^"]*")+/g) ?? [];
  return words.map((word) => word.replace(/'([^']*)'|"([^"]*)"/g, '$1$2'));
}

export async function withRemote<T>(
  host: string,
  { shell, program }: RemoteShell,
  work: (channel: Channel) => Promise<T>,
): Promise<T> {
  const [command, ...words] = wordsOf(shell);
  if (!command) throw new YoreError('USAGE', 'The remote shell is empty. Give -e a command, such as ssh.');
  const child = spawn(command, [...words, host, `${program} copy --serve`], { stdio: ['pipe', 'pipe', 'inherit'] });
  let failure: Error | undefined;
  const ended = new Promise((resolve) => child.on('exit', resolve).on('error', (error) => resolve((failure = error))));
  const channel = new Channel(child.stdout, child.stdin);
  try {
    return await work(channel);
  } catch (cause) {
    if (codeOf(cause) !== 'EPIPE' || channel.received > 0) throw cause;
    const problem = failure
      ? `Cannot run ${command} (${codeOf(failure)}). Install it, or name another remote shell with -e.`
      : `yore did not start on ${host}. See that you can log in, or say where it is with --remote-program.`;
    throw new YoreError('EPIPE', problem, { cause });
  } finally {
    const timer = setTimeout(() => child.kill('SIGKILL'), GRACE_MS);
    await ended;
    clearTimeout(timer);
  }
}
