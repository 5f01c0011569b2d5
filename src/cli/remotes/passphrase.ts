/** `yore remote passphrase`. */
import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { YoreError } from '../../errors.js';
import { locate } from '../arguments/locate.js';
import { aboutVolume, type ReportOptions } from '../arguments/options.js';
import { passphraseOption, type PassphraseOptions, readNextPassphrase } from '../arguments/passphrase.js';
import { print, printJson } from '../output/output.js';
import { chosenRemotes, onEach, remoteOption, type RemoteOptions, unlockRemote, withRemote } from './access.js';

interface Options extends ReportOptions, RemoteOptions, PassphraseOptions {
  readonly from?: string;
  readonly newPassphraseFile?: string;
}

interface Target {
  readonly urls: readonly string[];
  change(url: string, passphrase: string): Promise<unknown>;
}

const CAVEAT = [
  'The key itself has not changed. Devices that have it go on working, and so can whoever has opened the remote before,',
  "or has the old passphrase and an old copy of its 'config'. To shut them out, push to a new remote and delete this one.",
];

export function addPassphrase(remote: Command): void {
  aboutVolume(remote.command('passphrase'))
    .description("change a remote's passphrase, with the key that the store has")
    .option(
      '--new-passphrase-file <path>',
      'read the new one from its first line (default: $YORE_NEW_PASSPHRASE, or ask)',
    )
    .addOption(remoteOption().conflicts('from'))
    .option('--from <url>', 'use no store, but the old passphrase of this remote')
    .addOption(passphraseOption())
    .action(run);
}

async function byStore(dir: string, options: Options): Promise<Target> {
  if (options.passphraseFile !== undefined)
    throw new YoreError(
      'USAGE',
      'The old passphrase is needed only with --from. Give the new one with --new-passphrase-file.',
    );
  const { store } = locate(dir, options.store);
  return {
    urls: await chosenRemotes(store, options),
    change: (url, passphrase) => call(store, 'changePassphrase', { url, passphrase }),
  };
}

async function byOldPassphrase(from: string, options: Options): Promise<Target> {
  const unlocked = await unlockRemote(from, options);
  const { changePassphrase } = await import('../../remote/passphrase.js');
  return {
    urls: [unlocked.address.url],
    change: (url, passphrase) =>
      withRemote(unlocked, (remote) => changePassphrase(remote, url, unlocked.key, passphrase)),
  };
}

async function run(dir: string, options: Options): Promise<void> {
  const target = await (options.from === undefined ? byStore(dir, options) : byOldPassphrase(options.from, options));
  const passphrase = await readNextPassphrase(options.newPassphraseFile);
  const remotes = await onEach(target.urls, async (url) => {
    await target.change(url, passphrase);
    if (!options.json) print([`Changed the passphrase of ${url}`]);
    return {};
  });
  if (options.json) printJson({ remotes });
  else if (remotes.some(({ error }) => error === undefined)) print(CAVEAT);
}
