import { PassThrough } from 'node:stream';
import { Channel } from '../../src/copy/channel.js';
import { copy } from '../../src/copy/copy.js';
import type { Hooks, Settings } from '../../src/copy/job.js';
import { shellWord } from '../../src/cli/output/output.js';
import { YORE } from '../support/sandbox.js';

export const SETTINGS: Settings = {
  inPlace: false,
  checksum: false,
  delete: false,
  dryRun: false,
  cycles: 'trim',
  window: 1000,
};

export const copyHere = (from: string, to: string, settings?: Partial<Settings>, hooks?: Hooks) =>
  copy(from, to, { ...SETTINGS, ...settings, shell: '', program: '' }, hooks);

export const REMOTE_PROGRAM = ['--remote-program', YORE.map(shellWord).join(' ')];

/** Options that run the far side on this machine, through pipes. */
export const PIPED = ['-e', `sh -c 'exec sh -c "$2"' sh`, ...REMOTE_PROGRAM];

export function channelPair(): [Channel, Channel] {
  const [up, down] = [new PassThrough(), new PassThrough()];
  return [new Channel(down, up), new Channel(up, down)];
}

/** A script that fills the current folder with one of everything. */
export const VARIED = String.raw`
  mkdir -p d/e empty locked; seq 30000 > d/big; : > zero; echo x > $'\xff\n $(name)'; echo r > locked/r
  ln d/big d/e/twin; ln -s ../nowhere d/link; mkfifo pipe; chmod 4751 zero; chmod 444 locked/r; chmod 555 locked
  touch -h -d @1234567890.123456789 d/link d/big d/e; touch -d @-5.25 zero`;

/** A script that prints all that a copy keeps of the current folder. */
export const DESCRIBE = String.raw`
  { find . -printf '%p %y %m %n %T@ %l\n'; find . -type f -exec md5sum {} +; } | sort | cat -v`;
