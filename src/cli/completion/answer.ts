/** Answers `yore complete`, which the scripts run for the words that only a volume knows. */
import type { Name } from '../../volume/file-system.js';
import { parseSpan } from '../../volume/times.js';
import { bashReplacement, readBashLine } from './bash-words.js';
import { offersFor, pathsOnDisk } from './offers.js';
import { type DefinitionOf, requestOf } from './request.js';

const DEFAULT_WAIT_MICROS = 2e6;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** Takes the line up to the cursor, and the end of it that readline will replace. */
async function forBash(definitionOf: DefinitionOf, [text = '', replaced = '']: readonly Name[]): Promise<Name[]> {
  const line = readBashLine(text);
  const request = await requestOf(definitionOf, line.words.slice(1));
  const values = request ? (await offersFor(request)).map(({ value }) => value) : [];
  if (!request || values.length === 0) return [];
  const all = request.kind === 'names' ? [...values, ...pathsOnDisk(request.typed)] : values;
  return all.map((value) => bashReplacement(line, replaced, value.slice(request.typed.length)));
}

/** Takes the unquoted words after `yore`, and gives last names, as zsh lists them. */
async function forZsh(definitionOf: DefinitionOf, words: readonly Name[]): Promise<Name[]> {
  const request = await requestOf(definitionOf, words);
  return request ? (await offersFor(request)).map(({ value }) => value.slice(request.typed.lastIndexOf('/') + 1)) : [];
}

/** Takes the unquoted words after `yore`. A tab begins the description, so fish cannot be offered a name with one. */
async function forFish(definitionOf: DefinitionOf, words: readonly Name[]): Promise<Name[]> {
  const request = await requestOf(definitionOf, words);
  const offers = request ? await offersFor(request) : [];
  return offers
    .filter(({ value }) => !value.includes('\t'))
    .map(({ value, description }) => `${value}\t${description}`);
}

const ANSWERS = { bash: forBash, zsh: forZsh, fish: forFish };
export const SHELLS = Object.keys(ANSWERS);

/** Prints each offer and a NUL. Someone is waiting at a prompt, so a failure or a long wait only means no offers. */
export async function answer(definitionOf: DefinitionOf, shell: string, words: readonly Name[]): Promise<void> {
  const wait = parseSpan(process.env.YORE_COMPLETION_WAIT ?? '') ?? DEFAULT_WAIT_MICROS;
  const timer = setTimeout(() => process.exit(0), Math.min(wait / 1000, LONGEST_TIMER_MS));
  const offers = await ANSWERS[shell as keyof typeof ANSWERS](definitionOf, words).catch(() => []);
  clearTimeout(timer);
  process.stdout.write(offers.map((offer) => `${offer}\0`).join(''), 'latin1');
}
