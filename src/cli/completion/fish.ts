import { type Flag, type Outline, wordsOf } from './outline.js';

const NO_COMMAND_YET = '__fish_use_subcommand';

function quoted(text: string): string {
  return `'${text.replace(/['\\]/g, '\\$&')}'`;
}

function rule(condition: string, rest: string): string {
  return `complete -c yore -n ${quoted(condition)} ${rest}\n`;
}

function flagRule(condition: string, { names, description, value }: Flag): string {
  const spelled = names.map((name) => (name.startsWith('--') ? `-l ${name.slice(2)}` : `-s ${name.slice(1)}`));
  const takes =
    typeof value === 'string' ? { none: '', path: ' -r', text: ' -x' }[value] : ` -x -a ${quoted(value.join(' '))}`;
  return rule(condition, `${spelled.join(' ')}${takes} -d ${quoted(description)}`);
}

function commandRules(command: Outline): string[] {
  const condition = `__fish_seen_subcommand_from ${command.names.join(' ')}`;
  const words = wordsOf(command);
  return [
    rule(NO_COMMAND_YET, `-f -a ${command.names[0]} -d ${quoted(command.description)}`),
    ...command.flags.map((flag) => flagRule(condition, flag)),
    ...(words.length > 0 ? [rule(condition, `-f -a ${quoted(words.join(' '))}`)] : []),
  ];
}

export function fishScript({ flags, commands }: Outline): string {
  return [...flags.map((flag) => flagRule(NO_COMMAND_YET, flag)), ...commands.flatMap(commandRules)].join('');
}
