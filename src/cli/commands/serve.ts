import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Command, InvalidArgumentError } from 'commander';
import { YoreError } from '../../errors.js';
import { wholeNumber } from '../arguments/options.js';
import { formatTime, print } from '../output/output.js';
import { passphraseOption, type PassphraseOptions } from '../arguments/passphrase.js';
import { unlockRemote, withRemote } from '../remotes/access.js';
import { STOP_SIGNALS } from '../signals.js';

interface Options extends PassphraseOptions {
  readonly allow: string[];
  readonly seconds: number;
  readonly megabytes: number;
}

export function addServe(program: Command): void {
  program
    .command('serve')
    .description('stay near a remote, replay the logs that devices push, and store what they make')
    .argument('<url>', 'a folder, or s3://bucket/prefix with the usual AWS_* variables')
    .requiredOption(
      '--allow <device>',
      "run the logs of this device, by the id that its 'yore remote list' shows, or of all",
      addDevice,
    )
    .option('--seconds <count>', 'the longest that one replay may take', wholeNumber, 600)
    .option('--megabytes <count>', 'the most memory for each of its processes', wholeNumber, 4096)
    .addOption(passphraseOption())
    .action(run);
}

function addDevice(text: string, earlier: string[] = []): string[] {
  if (!/^(all|[0-9a-f]{12})$/.test(text)) throw new InvalidArgumentError('It must be 12 hexadecimal digits, or all.');
  return [...earlier, text];
}

async function run(url: string, { allow, seconds, megabytes, ...options }: Options): Promise<void> {
  const [{ Volume }, { Server }, { whyNoReplay }] = await Promise.all([
    import('../../volume/volume.js'),
    import('../../replay/server.js'),
    import('../../replay/trace/tools.js'),
  ]);
  const obstacle = await whyNoReplay();
  if (obstacle) throw new YoreError('REPLAY_FAILED', `Nothing can be replayed here: ${obstacle}`);
  const unlocked = await unlockRemote(url, options);
  const stop = new AbortController();
  for (const signal of STOP_SIGNALS) process.on(signal, () => stop.abort(new YoreError('ECANCELED', 'Stopped.')));
  const log = (line: string): void => print([`${formatTime(Date.now())} ${line.replaceAll('\n', ' ')}`]);
  const allows = (device: string): boolean => allow.includes('all') || allow.includes(device);
  const cache = mkdtempSync(join(tmpdir(), 'yore-serve-'));
  try {
    const volume = await Volume.open(cache, { create: true, log });
    await withRemote(unlocked, (remote) => {
      const server = new Server(volume, remote, {
        allows,
        mostMs: seconds * 1000,
        memoryBytes: megabytes * 2 ** 20,
        log,
        signal: stop.signal,
      });
      return server.run(() => log(`Serving ${unlocked.address.url}`));
    }).finally(() => volume.close());
  } finally {
    rmSync(cache, { recursive: true, force: true });
  }
}
