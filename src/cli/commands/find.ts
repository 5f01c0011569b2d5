import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { codeOf } from '../../errors.js';
import type { FindRequest, FoundName } from '../../search/types.js';
import { type ExcludeOptions, excludeOption } from '../arguments/exclude.js';
import { locate } from '../arguments/locate.js';
import { noHistory } from '../arguments/no-history.js';
import { aboutStore, type ReportOptions } from '../arguments/options.js';
import { argumentBytes } from '../arguments/paths.js';
import { targetOf } from '../arguments/version-path.js';
import { type FindingsFormat, printFindings } from '../output/findings.js';
import { jsonPath, print, printablePath, shellWord } from '../output/output.js';

interface Options extends ReportOptions, ExcludeOptions {
  readonly deleted?: boolean;
  readonly ignoreCase?: boolean;
}

export function addFind(program: Command): void {
  aboutStore(program.command('find'))
    .description('list the names that have a history, at any depth')
    .argument('[glob]', 'matches the name, or the path if it has a slash', '*')
    .argument('[path]', 'the folder to search, which may have been deleted', '.')
    .option('--deleted', 'only names that are gone')
    .option('-i, --ignore-case', 'match capital and small letters alike')
    .addOption(excludeOption())
    .action(run);
}

async function run(glob: string, argument: string, options: Options): Promise<void> {
  const { store, path, when } = await targetOf(locate(argument, options.store));
  const { exclude, ignoreCase, deleted: onlyDeleted } = options;
  const request: FindRequest = { path, when, glob: argumentBytes(glob), exclude, ignoreCase, onlyDeleted };
  const format: FindingsFormat<FoundName> = {
    jsonKey: options.json ? 'names' : undefined,
    asJson: (found) => ({ ...found, ...jsonPath(found.path) }),
    asLine: (found) => printablePath(found.path, found.kind) + (found.deleted && !onlyDeleted ? '  (deleted)' : ''),
  };
  const count = await printFindings(format, (progress, output) =>
    call(store, 'find', request, progress, output).catch((error) => {
      throw codeOf(error) === 'ENOENT' ? noHistory(argument, options) : error;
    }),
  );
  if (count === 0 && !options.json && process.stdout.isTTY && /^[^*?[/]+$/.test(glob))
    print([`No name is exactly that. To match a part of a name: yore find ${shellWord(`*${glob}*`)}`], process.stderr);
}
