/** What a user does with a remote, on real mounts. Each runs against a folder and against Ceph. */
import { expect, test, type TestContext } from 'vitest';
import { newSandbox, refusal, type Sandbox } from './sandbox.js';
import { TestVolume } from './test-volume.js';

export type NewRemote = (
  context: TestContext,
  sandbox: Sandbox,
) => Promise<{ url: string; env?: Record<string, string> }>;

/** A mounted volume with a remote that nothing has been pushed to. */
export async function withRemote(context: TestContext, newRemote: NewRemote) {
  const sandbox = newSandbox();
  const { url, env } = await newRemote(context, sandbox);
  Object.assign(sandbox.env, env, { YORE_PASSPHRASE: 'open sesame' });
  const volume = await new TestVolume(sandbox).mount();
  await sandbox.yore('remote', 'add', volume.dir, url);
  return { sandbox, url, volume };
}

export async function cloned(sandbox: Sandbox, url: string, name = 'clone', ...flags: string[]) {
  const volume = new TestVolume(sandbox, { dir: sandbox.path(name), store: sandbox.path(`${name}-store`) });
  volume.pid = (await sandbox.json<{ pid: number }>('clone', url, volume.dir, '--store', volume.store, ...flags)).pid;
  return volume;
}

const SUMS = `find "$@" -mindepth 1 -printf '%M %p %l\\n' -type f -exec sha256sum {} + | sort`;

export function remoteScenarios(newRemote: NewRemote) {
  test('after a push, the store can be deleted: a clone has every version', async (context) => {
    const { sandbox, url, volume } = await withRemote(context, newRemote);
    await volume.sh(`
      mkdir -p src/deep; ln -s src link; head -c 9M /dev/urandom > big
      for n in $(seq 12); do seq $((n * 200)) > src/deep/numbers.txt; echo "note $n" > note.tmp; mv note.tmp note; done
      yore tag early; yore push
      printf patch | dd of=big bs=1 seek=5000000 conv=notrunc status=none
      echo doomed > doomed; rm doomed; mv src lib; chmod 600 note; yore push`);
    const record = `sums() { ${SUMS}; }; sums . .versions; yore log note --json`;
    const before = await volume.sh(record);
    await volume.unmount();
    await sandbox.sh('rm -r store');

    const clone = await cloned(sandbox, url);
    expect(await clone.sh(record)).toBe(before);
    expect(before).toMatch(/\.versions\/@early\/src\/deep\/numbers\.txt\n[^]*\.versions\/doomed\/000001/);
    expect(await clone.sh('yore check; yore check --remotes')).toMatch(/no damage\.\n.*no damage\./);
  });

  test('a store of a fifth of its history reads every version, also after a collection elsewhere', async (context) => {
    const { sandbox, url, volume } = await withRemote(context, newRemote);
    const sums = 'sha256sum .versions/f/0*';
    const before = await volume.sh(`
      for n in $(seq 20); do head -c 256K /dev/urandom > f; head -c 128K /dev/urandom > junk; done; ${sums}`);
    await volume.sh('yore push; rm junk; yore purge junk --yes; yore config local-size 1M; yore push');
    const status = await sandbox.json<{ storedBytes: number; evictedBytes: number }>('status', volume.dir);
    expect(status.storedBytes).toBeLessThan(1024 ** 2);
    expect(status.evictedBytes).toBeGreaterThan(4 * 1024 ** 2);
    expect(await volume.sh(sums)).toBe(before);

    const lazy = await cloned(sandbox, url, 'lazy', '--lazy');
    expect(await lazy.sh(`${sums}; cp f copy; echo more >> f; head -c 256K f | cmp - copy`)).toBe(before);
    await lazy.sh('yore purge f --yes; yore remote collect');
    await volume.unmount();
    await volume.mount();
    expect(await volume.sh(sums)).toBe(before);
    expect(await volume.sh('yore check')).toMatch(/no damage\.\n\d+ versions are only on a remote/);
    expect(refusal(await sandbox.attempt('remote', 'remove', volume.dir, url), 1)).toMatch(/only copy/);
    volume.allowInLog(/has the only copy/);
    expect(await volume.sh(`yore remote remove . '${url}' --force; yore status`)).toMatch(/Warning: .* has no remote/);
  });

  test('two mounted devices edit at once, and converge by themselves', async (context) => {
    const { sandbox, url, volume } = await withRemote(context, newRemote);
    await volume.sh('echo base > shared.md; echo base > doomed; yore push');
    const devices = [volume, await cloned(sandbox, url)];
    await Promise.all(
      devices.map((device, i) => device.sh(`echo "by ${i}" > shared.md; ${i ? 'rm' : 'echo kept >'} doomed`)),
    );
    await Promise.all(
      devices.map((device, i) =>
        device.sh(`yore config sync-delay 0.3s; yore config sync on; mkdir -p both
          for n in $(seq 15); do echo "$n" >> both/log${i}; sleep 0.1; done`),
      ),
    );
    const contents = (device: TestVolume) =>
      device.sh('cat doomed shared*.md | sort; cat both/* | wc -l').catch(String);
    for (const device of devices)
      await expect.poll(() => contents(device), { interval: 300 }).toBe('by 0\nby 1\nkept\n30');
    const trees = () => Promise.all(devices.map((device) => device.sh(`set -- .; ${SUMS}`)));
    await expect.poll(async () => new Set(await trees()).size, { interval: 300 }).toBe(1);
    expect(await volume.sh('ls | xargs')).toMatch(/^both doomed shared\.conflict-[\w-]+\.md shared\.md$/);
  });
}
