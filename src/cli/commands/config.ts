import { existsSync } from 'node:fs';
import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { YoreError } from '../../errors.js';
import type { SettingInfo } from '../../volume/api/types.js';
import { locate } from '../arguments/locate.js';
import { aboutStore, type ReportOptions } from '../arguments/options.js';
import { formatTable, print, printJson } from '../output/output.js';

const RETENTION_RULE = /^(keep-|max-size$)/;
const REPLAY_RISK = [
  'Old versions that recorded commands made may now be kept only as those commands. A replay can fail on another',
  'processor or kernel, and such a version is then lost unless a remote has it. Before either changes, run: yore materialize',
];

interface Options extends ReportOptions {
  readonly unset?: boolean;
}

export function addConfig(program: Command): void {
  aboutStore(program.command('config'))
    .description("show or change a store's settings")
    .argument('[dir]', 'any path in the volume; may be left out (default: ".")')
    .argument('[name]', 'the setting to show or change')
    .argument('[value]', 'its new value')
    .option('--unset', 'put the setting back to its default')
    .action((_dir, _name, _value, options: Options, { args }: Command) => run(args, options));
}

async function run(words: readonly string[], options: Options): Promise<void> {
  const [dir = '.', name, value] = (await startsWithPath(words, options)) ? words : ['.', ...words];
  if (options.unset && (name === undefined || value !== undefined))
    throw new YoreError('USAGE', '--unset takes a name and no value, as in: yore config keep-last --unset');
  const { store } = locate(dir, options.store);
  if (name === undefined) return printAll(await call(store, 'config', {}), options);

  const isChange = options.unset || value !== undefined;
  const settings = await (isChange ? call(store, 'configure', { name, value }) : call(store, 'config', {}));
  const setting = settings.find((other) => other.name === name);
  if (!setting) throw new YoreError('USAGE', `There is no setting '${name}'. Run 'yore config' to see them.`);
  if (options.json) printJson(setting);
  else print([isChange ? `${name} is now ${setting.value}` : setting.value]);
  if (isChange && name === 'drop-bytes' && !/^(off|false|no)$/i.test(setting.value)) print(REPLAY_RISK, process.stderr);
  if (isChange && RETENTION_RULE.test(name) && setting.value !== 'off') {
    const warning =
      'Versions that the rules do not keep will be dropped for good, from five minutes on or the next mount.';
    print(
      [warning, `See which with 'yore prune --dry-run', or take the rule back with 'yore config ${name} --unset'.`],
      process.stderr,
    );
  }
}

/** A setting wins over a file of the same name, which can be written `./NAME`. */
async function startsWithPath(words: readonly string[], options: Options): Promise<boolean> {
  const [first] = words;
  if (first === undefined) return false;
  if (words.length === 3 || /^\.\.?$|\//.test(first)) return true;
  if (!existsSync(first)) return false;
  let here: string;
  try {
    here = locate('.', options.store).store;
  } catch {
    return true;
  }
  return !(await call(here, 'config', {})).some(({ name }) => name === first);
}

function printAll(settings: readonly SettingInfo[], { json }: Options): void {
  if (json) return printJson({ settings });
  print(
    formatTable(settings.map(({ name, value, isDefault, help }) => [name, isDefault ? value : `${value} (set)`, help])),
  );
}
