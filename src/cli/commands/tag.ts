import { existsSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { call } from '../../daemon/client.js';
import { YoreError } from '../../errors.js';
import { exactTime } from '../../volume/times.js';
import { locate } from '../arguments/locate.js';
import { aboutStore, type ReportOptions } from '../arguments/options.js';
import { formatTable, formatTime, jsonName, print, printable, printJson } from '../output/output.js';
import { argumentBytes } from '../arguments/paths.js';

interface Options extends ReportOptions {
  readonly force?: boolean;
  readonly delete?: boolean;
}

export function addTag(program: Command): void {
  aboutStore(program.command('tag'))
    .description('name this moment and keep what it needs; with no name, list the tags')
    .argument('[name]', 'a name that does not read as a time')
    .argument('[dir]', 'any path in the volume', '.')
    .option('-f, --force', 'move the tag to this moment if it exists')
    .addOption(new Option('-d, --delete', 'remove the tag').conflicts('force'))
    .action(run);
}

async function run(argument: string | undefined, dir: string, options: Options, { args }: Command): Promise<void> {
  // No tag has a slash, and `.` and `..` always mean folders.
  const isFolder = argument !== undefined && /^\.\.?$|\//.test(argument) && existsSync(argument);
  if (isFolder && args.length > 1) throw new YoreError('USAGE', 'The name comes first, as in: yore tag NAME DIR');
  if (argument === undefined || isFolder) {
    if (options.force || options.delete) throw new YoreError('USAGE', "Name the tag. Run 'yore tag' to see them.");
    return list(locate(argument ?? dir, options.store).store, options);
  }
  const { store } = locate(dir, options.store);
  const name = argumentBytes(argument);
  if (options.delete) {
    await call(store, 'untag', { name });
    return options.json
      ? printJson({ ...jsonName(name), deleted: true })
      : print([`Removed the tag ${printable(name)}`]);
  }
  const time = await call(store, 'tag', { name, force: options.force ?? false });
  if (options.json) printJson({ ...jsonName(name), time: exactTime(time) });
  else print([`Tagged ${formatTime(time / 1000)} as ${printable(name)}`]);
}

async function list(store: string, { json }: Options): Promise<void> {
  const { tags } = await call(store, 'moments', {});
  if (json) printJson({ tags: tags.map(({ name, time }) => ({ ...jsonName(name), time: exactTime(time) })) });
  else if (tags.length === 0) print(['There are no tags yet. Make one with: yore tag NAME'], process.stderr);
  else print(formatTable(tags.map(({ name, time }) => [formatTime(time / 1000), printable(name)])));
}
