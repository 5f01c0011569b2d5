import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import type { CommandInfo, Origin, Provenance } from '../../replay/provenance.js';
import { aboutVersion, chosenVersion, type VersionOptions } from '../arguments/moments.js';
import { formatTime, jsonPath, print, printable, printJson, shellName } from '../output/output.js';
import { textOf } from '../arguments/paths.js';

const STORED = { value: '', operation: ', stored as its operation', nothing: ', no longer kept' };

export function addWhy(program: Command): void {
  aboutVersion(program.command('why'))
    .description('show the command and the input versions that made a version, and what made those')
    .action(run);
}

async function run(argument: string, options: VersionOptions): Promise<void> {
  const { store, path, when } = await chosenVersion(argument, options);
  const provenance = await call(store, 'why', { path, when });
  if (!options.json) return print(asLines(provenance));
  const withPath = (origin: Origin): object => ({ ...origin, ...jsonPath(origin.path) });
  const commands = provenance.commands.map((command) => ({
    ...command,
    time: new Date(command.time).toISOString(),
    words: command.words.map(textOf),
    folder: textOf(command.folder),
    inputs: command.inputs.map(withPath),
  }));
  printJson({ ...withPath(provenance), commands });
}

function describe({ words, time, problem }: CommandInfo): string {
  return `$ ${words.map(shellName).join(' ')}   (${formatTime(time)}${problem ? `; no replay: ${problem}` : ''})`;
}

function asLines(top: Provenance): string[] {
  const commands = new Map(top.commands.map((command) => [command.key, command]));
  const [lines, shown] = [[] as string[], new Set<CommandInfo>()];
  const pending: [Origin, string][] = [[top, '']];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [{ path, version, storedBy, command: key = 0 }, indent] = next;
    const command = commands.get(key);
    lines.push(
      `${indent}${printable(path)}, ${version ? `version ${version}` : 'which has no history'}${STORED[storedBy]}`,
    );
    if (!command) continue;
    lines.push(`${indent}  ${describe(command)}${shown.has(command) ? ', as above' : ''}`);
    if (!shown.has(command)) for (const input of command.inputs.toReversed()) pending.push([input, `${indent}    `]);
    shown.add(command);
  }
  return commands.size > 0 ? lines : [...lines, "  It was not made by a command that 'yore run' recorded."];
}
