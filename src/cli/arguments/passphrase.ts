/** A passphrase comes from a file, the environment or a prompt, and never from the command line. */
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { Option } from 'commander';
import { codeOf, YoreError } from '../../errors.js';
import { formatLimit, readLimitedSync } from '../../os/read-limited.js';
import { decodeText } from '../../volume/text.js';
import { textOf } from './paths.js';

const MAX_FILE_BYTES = 1024 * 1024;

export interface PassphraseOptions {
  readonly passphraseFile?: string;
}

export function passphraseOption(): Option {
  return new Option(
    '--passphrase-file <path>',
    'read the passphrase from its first line (default: $YORE_PASSPHRASE, or ask)',
  );
}

function firstLine(path: string): string {
  try {
    return textOf(decodeText(readLimitedSync(path, MAX_FILE_BYTES, { allowStreams: true }))).split(/[\r\n]/)[0]!;
  } catch (cause) {
    if (codeOf(cause) === 'EFBIG')
      throw new YoreError(
        'EFBIG',
        `The passphrase file ${path} is larger than the limit of ${formatLimit(MAX_FILE_BYTES)}.\n` +
          'Only its first line is the passphrase, so give a file that holds just that.',
        { cause },
      );
    throw new YoreError('ENOENT', `Cannot read the passphrase from ${path} (${codeOf(cause)}).`, { cause });
  }
}

/** Prompts on the terminal, without echoing the answers. */
async function ask(questions: readonly string[]): Promise<string[]> {
  const silence = new Writable({ write: (_chunk, _encoding, done): void => done() });
  const lines = createInterface({ input: process.stdin, output: silence, terminal: true });
  lines.on('SIGINT', () => lines.close());
  const answers: string[] = [];
  process.stderr.write(questions[0]!);
  for await (const line of lines) {
    process.stderr.write(`\n${questions[answers.push(line)] ?? ''}`);
    if (answers.length === questions.length) break;
  }
  lines.close();
  if (answers.length < questions.length) throw new YoreError('ECANCELED', 'No passphrase was given.');
  return answers;
}

/** At a prompt, a new passphrase is asked for twice. */
export function readPassphrase({ passphraseFile }: PassphraseOptions, isNew: boolean): Promise<string> {
  return readFrom(passphraseFile, 'YORE_PASSPHRASE', '--passphrase-file', isNew);
}

/** The passphrase that is to replace another. It has sources of its own, since the usual ones hold the old one. */
export function readNextPassphrase(file: string | undefined): Promise<string> {
  return readFrom(file, 'YORE_NEW_PASSPHRASE', '--new-passphrase-file', true);
}

async function readFrom(file: string | undefined, variable: string, flag: string, isNew: boolean): Promise<string> {
  let passphrase = file === undefined ? process.env[variable] : firstLine(file);
  if (passphrase === undefined) {
    if (!process.stdin.isTTY)
      throw new YoreError(
        'USAGE',
        `A passphrase is needed, and there is no terminal to ask on.\nSet ${variable}, or add ${flag}.`,
      );
    const [first = '', second = first] = await ask(isNew ? ['New passphrase: ', 'Once more: '] : ['Passphrase: ']);
    if (first !== second) throw new YoreError('USAGE', 'The two passphrases differ. Nothing was made.');
    passphrase = first;
  }
  if (passphrase === '') throw new YoreError('USAGE', 'The passphrase is empty.');
  return passphrase;
}
