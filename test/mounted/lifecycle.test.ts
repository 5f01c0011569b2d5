/** How a daemon starts and ends. */
import { existsSync } from 'node:fs';
import { readdir, readFile, readlink, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { SOCKET_NAME } from '../../src/daemon/control-socket.js';
import { bash, isRunning, needsRoot, run, type Running } from '../support/programs.js';
import { newSandbox, PROJECT, refusal, umount, YORE } from '../support/sandbox.js';
import { drivers, mountVolume, TestVolume } from '../support/test-volume.js';

/** Starts a process that has written to `file` and keeps it open. */
async function startWriter(volume: TestVolume, file: string): Promise<Running> {
  const script = 'exec 3> "$1"; printf unfinished >&3; exec sleep 600';
  const writer = volume.sandbox.start(bash(script, volume.path(file)));
  await expect.poll(() => readFile(`/proc/${writer.child.pid}/comm`, 'utf8')).toBe('sleep\n');
  return writer;
}

async function startInForeground(volume: TestVolume): Promise<Running> {
  const command = volume.sandbox.start([...YORE, ...volume.mountArgs('--foreground', '--json')]);
  await expect.poll(() => command.output.stdout).toMatch(/}\n/);
  volume.pid = (JSON.parse(command.output.stdout) as { pid: number }).pid;
  return command;
}

/** Mounts with a module loaded ahead of the daemon's own code. The errors it plants say `planted`. */
async function mountWithFault(code: string): Promise<TestVolume> {
  const volume = new TestVolume(newSandbox());
  const fault = volume.sandbox.path('fault.mjs');
  await writeFile(fault, code);
  const output = await run([...YORE, ...volume.mountArgs('--json')], { env: { NODE_OPTIONS: `--import ${fault}` } });
  volume.pid = (JSON.parse(output) as { pid: number }).pid;
  volume.allowInLog(/planted/);
  return volume;
}

function expectCleanEnd(volume: TestVolume): void {
  expect(volume.isMounted).toBe(false);
  expect(existsSync(join(volume.store, SOCKET_NAME))).toBe(false);
}

describe.each(drivers())('%s driver', (driver) => {
  test('SIGINT, SIGTERM and an outside umount each end the daemon cleanly', async () => {
    const volume = new TestVolume(newSandbox(), { driver });
    for (const ending of ['SIGINT', 'SIGTERM', 'umount'] as const) {
      await volume.mount();
      await volume.sh(`printf ${ending} > file`);
      if (ending === 'umount') await umount(volume.dir);
      else volume.signal(ending);
      await volume.ended();
      expectCleanEnd(volume);
    }
    await volume.mount();
    expect(await volume.history('file')).toEqual(['SIGINT', 'SIGTERM', 'umount']);
  });

  test('unmount names who keeps the mount busy and serves on; a signal ends it anyway, and saves', async () => {
    const volume = await mountVolume({ driver });
    const writer = await startWriter(volume, 'open');
    const visitor = volume.sandbox.start(['tail', '-f', '/dev/null'], volume.dir);
    await expect.poll(() => readFile(`/proc/${visitor.child.pid}/comm`, 'utf8')).toBe('tail\n');

    const message = refusal(await volume.sandbox.attempt('unmount', volume.dir));
    expect(message).toContain(`sleep (pid ${writer.child.pid})`);
    expect(message).toContain(`tail (pid ${visitor.child.pid})`);
    expect(await volume.sh('cat open')).toBe('unfinished');

    await volume.kill('SIGTERM');
    expectCleanEnd(volume);
    await volume.mount();
    expect(await volume.history('open')).toEqual(['unfinished']);
  });

  test('mount takes over at once from a daemon that is just dying', async () => {
    const volume = await mountVolume({ driver });
    for (const signal of ['SIGKILL', 'SIGTERM'] as const) {
      await volume.sh(`printf ${signal} > file`);
      volume.signal(signal);
      await volume.mount();
      expect(volume.sandbox.mountPoints()).toEqual([volume.dir]);
    }
    expect(await volume.history('file')).toEqual(['SIGKILL', 'SIGTERM']);
  });

  test('a stale mount shows in status, keeps its history readable, and is cleared by unmount', async () => {
    const volume = await mountVolume({ driver });
    await volume.sh('printf saved > file');
    await volume.kill();
    expect(await volume.sandbox.json('status', volume.dir)).toMatchObject({ state: 'stale', pid: null });
    expect(await volume.sandbox.json('log', volume.path('file'))).toMatchObject({ versions: [{ size: 5 }] });
    expect(await volume.sandbox.yore('unmount', volume.dir)).toMatch(/daemon had died/);
    expect(await readdir(volume.dir)).toEqual([]);
  });

  test('--read-only shows files and history, and refuses changes', async () => {
    const volume = await mountVolume({ driver });
    await volume.sh('printf 1 > file; printf 2 > file');
    await volume.remount('--read-only');
    expect(await volume.history('file')).toEqual(['1', '2']);
    await expect(volume.sh('printf 3 > file')).rejects.toThrow('Read-only file system');
    expect(refusal(await volume.sandbox.attempt('compact', volume.dir))).toMatch(/read-only/);
  });

  test('other users get in only with --allow-other, and then by the permissions', async (context) => {
    needsRoot(context);
    const asNobody = 'setpriv --reuid 65534 --regid 65534 --clear-groups';
    const volume = await mountVolume({ driver });
    await volume.sh('chmod 755 .; printf open > public; printf shut > private; chmod 600 private');
    await expect(volume.sh(`${asNobody} cat public`)).rejects.toThrow('Permission denied');
    await volume.remount('--allow-other');
    expect(await volume.sh(`${asNobody} cat public`)).toBe('open');
    await expect(volume.sh(`${asNobody} cat private`)).rejects.toThrow('Permission denied');
  });

  test('paths may be longer than a socket address, and hold awkward characters', async () => {
    const sandbox = newSandbox();
    const awkward = ' a,b \\040 $(é)"';
    const [dir, store] = [sandbox.path(`mnt${awkward}`), sandbox.path('s'.repeat(150), `store${awkward}`)];
    const volume = await new TestVolume(sandbox, { driver, dir, store }).mount();
    expect(await sandbox.json('status', dir)).toMatchObject({ mountPoint: dir, store, driver, pid: volume.pid });
  });

  test("the driver's limits are printed, if it has any", async () => {
    const volume = new TestVolume(newSandbox(), { driver });
    const { stderr, stdout } = await volume.sandbox.attempt(...volume.mountArgs('--json'));
    volume.pid = (JSON.parse(stdout) as { pid: number }).pid;
    expect(stderr).toMatch(driver === 'kernel' ? /^$/ : /modification time/);
  });
});

test('the daemon keeps nothing of its caller, and its store and socket are private', async () => {
  const volume = await mountVolume();
  const links = await Promise.all(['cwd', 'fd/0', 'fd/1', 'fd/2'].map((to) => readlink(`/proc/${volume.pid}/${to}`)));
  expect(links).toEqual(['/', '/dev/null', '/dev/null', '/dev/null']);
  expect((await stat(volume.store)).mode & 0o777).toBe(0o700);
  expect((await stat(join(volume.store, SOCKET_NAME))).mode & 0o777).toBe(0o600);
});

test('unmount reports a store that does not close', async () => {
  const volume = await mountWithFault(`
    import { Volume } from '${pathToFileURL(join(PROJECT, 'dist/volume/volume.js'))}';
    Volume.prototype.close = () => Promise.reject(new Error('planted'));`);
  expect(refusal(await volume.sandbox.attempt('unmount', volume.dir))).toMatch(/did not close cleanly: planted/);
  await volume.ended();
  expectCleanEnd(volume);
});

test('an uncaught error is logged, and the daemon serves on', async () => {
  const volume = await mountWithFault("process.on('SIGUSR2', () => { throw new Error('planted'); });");
  volume.signal('SIGUSR2');
  await expect.poll(() => volume.logLines()).toEqual([expect.stringMatching(/Uncaught error: Error: planted/)]);
  expect(await volume.sh('printf alive > file; cat file')).toBe('alive');
});

describe('--foreground', () => {
  test.each(['SIGINT', 'unmount'] as const)('stays until %s, then exits with 0', async (ending) => {
    const volume = new TestVolume(newSandbox());
    const command = await startInForeground(volume);
    await volume.sh('printf x > file');
    expect(isRunning(command.child.pid ?? 0)).toBe(true);
    if (ending === 'unmount') await volume.unmount();
    else command.child.kill(ending);
    expect(await command.outcome).toMatchObject({ code: 0, stderr: '' });
    await volume.ended();
    expectCleanEnd(volume);
  });

  test('leaves no daemon behind when it is killed', async () => {
    const volume = new TestVolume(newSandbox());
    (await startInForeground(volume)).child.kill('SIGKILL');
    await volume.ended();
    expectCleanEnd(volume);
  });

  test('fails when the daemon dies', async () => {
    const volume = new TestVolume(newSandbox());
    const command = await startInForeground(volume);
    await volume.kill();
    expect(await command.outcome).toMatchObject({ code: 1, stderr: expect.stringMatching(/died \(SIGKILL\)/) });
    await volume.unmount();
  });
});
