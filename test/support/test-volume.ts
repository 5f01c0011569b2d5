import { existsSync, readFileSync } from 'node:fs';
import { readdir, readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { basename, dirname, join } from 'node:path';
import { expect, vi } from 'vitest';
import { logPath } from '../../src/daemon/log-file.js';
import type { Driver } from '../../src/daemon/settings.js';
import { isRunning } from './programs.js';
import { newSandbox, umount, type Sandbox } from './sandbox.js';

export interface VolumeOptions {
  driver?: Driver;
  /** Both default to folders in the sandbox. */
  dir?: string;
  store?: string;
  /** Passed to every `yore mount`. */
  flags?: readonly string[];
}

/** The drivers to run a suite with. fuse-native does not install everywhere, but CI must have it. */
export function drivers(): Driver[] {
  try {
    createRequire(import.meta.url).resolve('fuse-native');
    return ['kernel', 'fuse-native'];
  } catch (error) {
    if (process.env.CI) throw error;
    console.warn('Skipped the tests of the fuse-native driver: that package is not installed.');
    return ['kernel'];
  }
}

/**
 * A store and its mount point, driven through the built command. When the sandbox goes, the volume is unmounted, and
 * any line in its log that `allowInLog` did not announce fails the test.
 */
export class TestVolume {
  readonly dir: string;
  readonly store: string;
  /** The daemon's, from `mount` until this object has seen it end. */
  pid: number | undefined;
  private readonly flags: readonly string[];
  private readonly allowedInLog: RegExp[] = [];

  constructor(
    readonly sandbox: Sandbox,
    { driver = 'kernel', dir = sandbox.path('mnt'), store = sandbox.path('store'), flags = [] }: VolumeOptions = {},
  ) {
    this.dir = dir;
    this.store = store;
    this.flags = ['--driver', driver, ...flags];
    sandbox.defer(() => this.dispose());
  }

  /** The arguments of `yore` that mount this volume. */
  mountArgs(...flags: string[]): string[] {
    return ['mount', this.dir, '--store', this.store, ...this.flags, ...flags];
  }

  async mount(...flags: string[]): Promise<this> {
    this.pid = (await this.sandbox.json<{ pid: number }>(...this.mountArgs(...flags))).pid;
    return this;
  }

  async unmount(): Promise<void> {
    await this.sandbox.yore('unmount', this.dir);
    await this.ended();
  }

  async remount(...flags: string[]): Promise<void> {
    await this.unmount();
    await this.mount(...flags);
  }

  signal(signal: NodeJS.Signals): void {
    if (this.pid === undefined) throw new Error('The volume has no daemon.');
    process.kill(this.pid, signal);
  }

  /** Signals the daemon and waits for its end. SIGKILL leaves a stale mount, for `mount` or `unmount` to clear. */
  async kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    this.signal(signal);
    await this.ended();
  }

  async ended(): Promise<void> {
    const { pid } = this;
    if (pid === undefined) return;
    await vi.waitUntil(() => !isRunning(pid), { timeout: 30_000, interval: 5 });
    this.pid = undefined;
  }

  get isMounted(): boolean {
    return this.sandbox.mountPoints().includes(this.dir);
  }

  path(...names: string[]): string {
    return join(this.dir, ...names);
  }

  /** Runs a bash script in the mount. `$SANDBOX` is a plain folder. */
  sh(script: string, folder = ''): Promise<string> {
    return this.sandbox.sh(script, this.path(folder));
  }

  /** The text of each version of a file, oldest first. */
  async history(path: string): Promise<string[]> {
    const folder = this.path(dirname(path), '.versions', basename(path));
    const names = (await readdir(folder)).sort();
    return Promise.all(names.map((name) => readFile(join(folder, name), 'utf8')));
  }

  logLines(): string[] {
    const path = logPath(this.store);
    return existsSync(path) ? readFileSync(path, 'utf8').split('\n').slice(0, -1) : [];
  }

  allowInLog(pattern: RegExp): void {
    this.allowedInLog.push(pattern);
  }

  expectQuietLog(): void {
    const unexpected = this.logLines().filter((line) => !this.allowedInLog.some((pattern) => pattern.test(line)));
    expect(unexpected, "unexpected lines in the daemon's log").toEqual([]);
  }

  private async dispose(): Promise<void> {
    try {
      if (this.pid !== undefined) await this.unmount();
    } catch (error) {
      if (this.pid !== undefined && isRunning(this.pid)) await this.kill();
      if (this.isMounted) await umount(this.dir, { lazy: true });
      throw error;
    }
    this.expectQuietLog();
  }
}

/** A mounted volume in a sandbox of its own, both lasting as long as the current test. */
export function mountVolume(options?: VolumeOptions): Promise<TestVolume> {
  return new TestVolume(newSandbox(), options).mount();
}
