import { expect, test } from 'vitest';
import { readPassphrase } from '../../src/cli/arguments/passphrase.js';
import { newSandbox } from '../support/sandbox.js';

test('a passphrase file that is huge or has no end is refused, with the limit', async () => {
  const sandbox = newSandbox();
  await sandbox.sh('truncate -s 1T huge');
  for (const passphraseFile of ['/dev/zero', '/dev/urandom', sandbox.path('huge')])
    await expect(readPassphrase({ passphraseFile }, true)).rejects.toThrow(
      `The passphrase file ${passphraseFile} is larger than the limit of 1 MiB.`,
    );
});

test('a passphrase may come through a pipe, but not through one without end', async () => {
  const output = await newSandbox().sh(`
    mkdir remote
    node --input-type=module -e "
      import { Volume } from '${new URL('../../dist/volume/volume.js', import.meta.url).href}';
      await (await Volume.open('store', { create: true })).close();"
    yes | yore remote add --store store . remote --passphrase-file /dev/stdin 2>&1 || true
    yore remote add --store store . remote --passphrase-file <(echo words) > /dev/null 2>&1
    YORE_PASSPHRASE=words yore push --store store > /dev/null; ls remote`);
  expect(output).toMatch(/^yore: The passphrase file \/dev\/stdin is larger than the limit of 1 MiB\.[^]*\nconfig\n/);
});

test('a FIFO is refused as the old file of a delta, without waiting for a writer', async () => {
  const sandbox = newSandbox();
  await sandbox.sh('mkfifo old; echo text > new');
  expect(await sandbox.attempt('delta', 'create', 'old', 'new', 'out')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('must be a file and not a stream'),
  });
});
