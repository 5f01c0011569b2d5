import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { expect, test } from 'vitest';
import { needs, needsPrograms } from '../support/programs.js';
import { newSandbox, type Sandbox } from '../support/sandbox.js';
import { DESCRIBE, REMOTE_PROGRAM, VARIED } from './fixtures.js';

const SSHD = '/usr/sbin/sshd';
const LOOPBACK = '127.0.0.1';

async function freePort(): Promise<number> {
  const server = createServer();
  await new Promise<void>((resolve) => server.listen(0, LOOPBACK, resolve));
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Returns the ssh command that logs in to it. Neither side reads the user's keys or configuration. */
async function startSshd(sandbox: Sandbox): Promise<string> {
  const port = await freePort();
  const at = (name: string) => sandbox.path('keys', name);
  await sandbox.sh(`mkdir keys; cd keys; for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key; done
    echo "[${LOOPBACK}]:${port} $(cat host.pub)" > known`);
  const config = [
    `ListenAddress ${LOOPBACK}:${port}`,
    `HostKey ${at('host')}`,
    `AuthorizedKeysFile ${at('user.pub')}`,
    'AuthenticationMethods publickey',
    'PidFile none',
    'StrictModes no',
    'PermitUserRC no',
    'DisableForwarding yes',
  ];
  writeFileSync(at('config'), config.join('\n'));
  // Run as root, sshd wants this empty folder, which its service would have made.
  if (process.getuid?.() === 0) mkdirSync('/run/sshd', { recursive: true, mode: 0o755 });
  const { output } = sandbox.start([SSHD, '-D', '-e', '-f', at('config')]);
  await expect.poll(() => output.stderr).toMatch(/Server listening/);
  const options = ['BatchMode=yes', 'IdentitiesOnly=yes', 'IdentityAgent=none', `UserKnownHostsFile=${at('known')}`];
  return `ssh -F none -p ${port} -i ${at('user')} -o ${options.join(' -o ')}`;
}

test('a tree goes there and back through sshd, under a name that a shell would mangle', async (context) => {
  needsPrograms(context, 'ssh', 'ssh-keygen');
  needs(context, 'sshd', existsSync(SSHD));
  const sandbox = newSandbox();
  sandbox.defer(() => sandbox.sh('chmod -R u+w .'));
  const remote = ['-e', await startSshd(sandbox), ...REMOTE_PROGRAM];
  const far = sandbox.path(`far; $(echo x) 'a' *`);
  await sandbox.sh(`mkdir src; cd src; ${VARIED}; seq 99999 > log`);
  await sandbox.yore('copy', ...remote, 'src/', `${LOOPBACK}:${far}`);
  await sandbox.sh('sed -i 1ifront src/log');
  const report = await sandbox.json('copy', ...remote, '--in-place', 'src/', `${LOOPBACK}:${far}`);
  expect(report).toMatchObject({ files: 1, literalBytes: 6 });
  await sandbox.yore('copy', ...remote, `${LOOPBACK}:${far}/`, 'back');
  expect(await sandbox.sh(DESCRIBE, sandbox.path('back'))).toBe(await sandbox.sh(DESCRIBE, sandbox.path('src')));
  expect(readdirSync(sandbox.root)).toHaveLength(4);
});
