import { chmodSync, mkdtempSync, readFileSync, realpathSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { allMounts } from '../../src/os/mount-table.js';
import { attempt, bash, run, start, type Outcome, type Running } from './programs.js';

export const PROJECT = resolve(import.meta.dirname, '../..');

const manifest = JSON.parse(readFileSync(join(PROJECT, 'package.json'), 'utf8')) as { bin: { yore: string } };

/** The words that run the built command. */
export const YORE = [process.execPath, join(PROJECT, manifest.bin.yore)];

/** A temporary folder to run the built command in. Default stores go there too. */
export class Sandbox {
  readonly root = realpathSync(mkdtempSync(join(tmpdir(), 'yore-test-')));
  readonly env = { XDG_DATA_HOME: this.path('data'), TZ: 'UTC' };
  private readonly cleanups: (() => unknown)[] = [];

  constructor() {
    chmodSync(this.root, 0o755);
  }

  path(...names: string[]): string {
    return join(this.root, ...names);
  }

  /** Runs yore and returns its output. It must succeed. */
  yore(...args: string[]): Promise<string> {
    return run([...YORE, ...args], { cwd: this.root, env: this.env });
  }

  async json<T = Record<string, unknown>>(...args: string[]): Promise<T> {
    return JSON.parse(await this.yore(...args, '--json')) as T;
  }

  attempt(...args: string[]): Promise<Outcome> {
    return attempt([...YORE, ...args], { cwd: this.root, env: this.env });
  }

  /** Runs a bash script, in which `yore` is the built command, and returns its output without the last newline. */
  async sh(script: string, cwd = this.root): Promise<string> {
    const withYore = bash(`YORE=("$@"); yore() { "\${YORE[@]}" "$@"; }\n${script}`, ...YORE);
    return (await run(withYore, { cwd, env: { ...this.env, SANDBOX: this.root } })).replace(/\n$/, '');
  }

  /** Starts a program that is killed at the end, if it is still there. */
  start(words: readonly string[], cwd = this.root): Running {
    const running = start(words, { cwd, env: this.env });
    this.defer(() => {
      running.child.kill('SIGKILL');
      return running.outcome;
    });
    return running;
  }

  /** Cleanups run last first, so a file system mounted for a store outlives the volume on it. */
  defer(cleanup: () => unknown): void {
    this.cleanups.push(cleanup);
  }

  mountPoints(): string[] {
    return allMounts()
      .map(({ mountPoint }) => mountPoint)
      .filter((mountPoint) => mountPoint.startsWith(`${this.root}/`));
  }

  /** Removes everything, and then fails if a cleanup did or a mount was left. */
  async dispose(): Promise<void> {
    const faults: unknown[] = [];
    for (const cleanup of this.cleanups.splice(0).reverse()) {
      await Promise.resolve()
        .then(cleanup)
        .catch((fault: unknown) => faults.push(fault));
    }
    const leftover = this.mountPoints().reverse();
    for (const mountPoint of leftover) await umount(mountPoint, { lazy: true });
    await rm(this.root, { recursive: true, force: true, maxRetries: 5 });
    if (faults.length > 0) throw faults[0];
    expect(leftover, 'mounts left behind').toEqual([]);
  }
}

/** A sandbox that lasts as long as the current test. */
export function newSandbox(): Sandbox {
  const sandbox = new Sandbox();
  onTestFinished(() => sandbox.dispose());
  return sandbox;
}

/** Unmounts behind yore's back. */
export async function umount(mountPoint: string, { lazy = false } = {}): Promise<void> {
  const asRoot = ['umount', '--no-canonicalize', ...(lazy ? ['--lazy'] : [])];
  await run([...(process.getuid?.() === 0 ? asRoot : ['fusermount3', lazy ? '-uz' : '-u']), mountPoint]);
}

/** Checks the shape that every error has, and returns its text. */
export function refusal({ code, stdout, stderr }: Outcome, expectedCode = 1): string {
  expect({ code, stdout }, stderr).toEqual({ code: expectedCode, stdout: '' });
  expect(stderr).toMatch(/^yore: .+\n(.+\n)?$/);
  return stderr;
}
