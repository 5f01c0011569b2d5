import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { codeOf, YoreError } from '../../errors.js';
import { compile, decodeLine } from '../../search/pattern.js';
import type { GrepRequest, Match } from '../../search/types.js';
import { type ExcludeOptions, excludeOption } from '../arguments/exclude.js';
import { locate } from '../arguments/locate.js';
import { momentSince } from '../arguments/moments.js';
import { noHistory } from '../arguments/no-history.js';
import { aboutStore, type ReportOptions } from '../arguments/options.js';
import { argumentBytes } from '../arguments/paths.js';
import { targetOf } from '../arguments/version-path.js';
import { EXIT, failWith } from '../output/failure.js';
import { formatRanges, printFindings } from '../output/findings.js';
import { jsonName, jsonPath, printableLine, printablePath } from '../output/output.js';

interface Options extends ReportOptions, ExcludeOptions {
  readonly regexp?: string[];
  readonly ignoreCase?: boolean;
  readonly fixedStrings?: boolean;
  readonly wordRegexp?: boolean;
  readonly filesWithMatches?: boolean;
  readonly since?: string;
  readonly local?: boolean;
}

export function addGrep(program: Command): void {
  aboutStore(program.command('grep'))
    .description('search the text of every version, those of deleted files too')
    .argument('[pattern]', "a regular expression, in JavaScript's syntax")
    .argument('[path]', 'a file or folder, which may have been deleted (default: ".")')
    .option('-e, --regexp <pattern>', 'a pattern, which may begin with a dash; may be repeated', append)
    .option('-i, --ignore-case', 'match capital and small letters alike')
    .option('-F, --fixed-strings', 'take the pattern as plain text')
    .option('-w, --word-regexp', 'match only whole words')
    .option('-l, --files-with-matches', 'print only the paths')
    .option('--since <time>', 'only versions saved after a time or a tag')
    .addOption(excludeOption())
    .option('--local', 'leave out versions that would have to be downloaded or replayed')
    .action(run);
}

function append(pattern: string, earlier: readonly string[] = []): string[] {
  return [...earlier, pattern];
}

async function run(first: string | undefined, second: string | undefined, options: Options): Promise<void> {
  if (options.regexp && second !== undefined) throw new YoreError('USAGE', 'With -e, the only argument is the path.');
  const given = options.regexp ?? (first === undefined ? [] : [first]);
  if (given.length === 0) throw new YoreError('USAGE', "Give a pattern to search for, as in 'yore grep heron'.");
  const patterns = {
    patterns: given.map((pattern) => decodeLine(argumentBytes(pattern))),
    ignoreCase: options.ignoreCase,
    fixed: options.fixedStrings,
    wholeWords: options.wordRegexp,
  };
  // A malformed pattern is refused before any store is opened.
  compile(patterns);
  const argument = (options.regexp ? first : second) ?? '.';
  const { store, path, when } = await targetOf(locate(argument, options.store));
  const request: GrepRequest = {
    ...patterns,
    path,
    when,
    exclude: options.exclude,
    since: options.since === undefined ? undefined : await momentSince({ store, path }, options.since),
    pathsOnly: options.filesWithMatches,
    onlyLocal: options.local,
  };
  const format = { jsonKey: options.json ? 'matches' : undefined, asJson, asLine };
  const count = await printFindings(format, (progress, output) =>
    call(store, 'grep', request, progress, output).catch((error) => {
      throw codeOf(error) === 'ENOENT' ? noHistory(argument, options) : error;
    }),
  );
  if (count === 0) failWith(EXIT.failed);
}

function asLine({ path, versions = [], line }: Match): string {
  return printablePath(path) + (line === undefined ? '' : `:${formatRanges(versions)}:${printableLine(line)}`);
}

function asJson({ path, deleted, versions, line }: Match): object {
  const text = line === undefined ? undefined : jsonName(line);
  return { ...jsonPath(path), deleted, versions, line: text?.name, lineHex: text?.nameHex };
}
