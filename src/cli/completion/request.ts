/** Works out what kind of word belongs at the end of a command line, from the program's own definition. */
import type { Command, Option } from 'commander';
import type { Name } from '../../volume/file-system.js';

export interface Request {
  readonly kind: 'tags' | 'jobs' | 'names';
  /** What has been typed of the value. In `--at=dra`, that is `dra`. */
  readonly typed: Name;
  /** The path that tells which volume is meant. */
  readonly path: Name;
  readonly store?: Name;
}

export type DefinitionOf = (commandName: string) => Promise<Command | undefined>;

/** By the name of an argument. Of the options, those that take a `<time>` are offered tags. */
const KINDS: Partial<Record<string, Request['kind']>> = {
  a: 'tags',
  b: 'tags',
  'tag name': 'tags',
  job: 'jobs',
  path: 'names',
  'export dir': 'names',
};

/** `words` follow `yore`, and the last is being completed. Undefined if the volume has nothing to offer there. */
export async function requestOf(definitionOf: DefinitionOf, words: readonly Name[]): Promise<Request | undefined> {
  const command = words.length < 2 ? undefined : await definitionOf(words[0]!);
  if (!command) return undefined;
  const values = new Map<string | undefined, Name>();
  const operands: Name[] = [];
  let awaited: Option | undefined;
  let hasOptions = true;
  const split = words.slice(1).flatMap((word) => /^(--[\w-]+)=(.*)$/s.exec(word)?.slice(1) ?? [word]);
  const typed = split.pop()!;
  for (const word of split) {
    if (awaited) values.set(awaited.long, word);
    else if (word === '--') hasOptions = false;
    else if (!hasOptions || !word.startsWith('-')) operands.push(word);
    const isFlag: boolean = hasOptions && !awaited;
    awaited = command.options.find(({ short, long, required }) => isFlag && required && [short, long].includes(word));
  }
  if (values.has('--from') || (hasOptions && !awaited && typed.startsWith('-'))) return undefined;
  const names = command.registeredArguments.map((argument) => argument.name());
  const name = names[operands.length] ?? '';
  const kind = awaited
    ? awaited.flags.endsWith('<time>')
      ? 'tags'
      : undefined
    : (KINDS[`${command.name()} ${name}`] ?? KINDS[name]);
  const path = operands[names.findIndex((one) => one === 'path' || one === 'dir')] ?? '.';
  return kind && { kind, typed, path, store: values.get('--store') };
}
