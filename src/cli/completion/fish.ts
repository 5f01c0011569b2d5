import { allCommands, type Flag, groupsOf, type Outline } from './outline.js';

const OFFERS = "'(__yore_offers)'";

function quoted(text: string): string {
  return `'${text.replace(/['\\]/g, '\\$&')}'`;
}

function rule(condition: string, rest: string): string {
  return `complete -c yore -n ${quoted(condition)} ${rest}\n`;
}

function flagRule(condition: string, { names, description, value }: Flag): string {
  const spelled = names.map((name) => (name.startsWith('--') ? `-l ${name.slice(2)}` : `-s ${name.slice(1)}`));
  const takes =
    typeof value === 'string'
      ? { none: '', path: ' -r', text: ` -x -a ${OFFERS}` }[value]
      : ` -x -a ${quoted(value.join(' '))}`;
  return rule(condition, `${spelled.join(' ')}${takes} -d ${quoted(description)}`);
}

function commandRules({ names, flags, choices, commands }: Outline): string[] {
  const condition = `__yore_is ${names.map((name) => `"${name}"`).join(' ')}`;
  return [
    ...commands.map((inner) => rule(condition, `-f -a ${inner.names[0]} -d ${quoted(inner.description)}`)),
    ...flags.map((flag) => flagRule(condition, flag)),
    ...(choices.length > 0 ? [rule(condition, `-f -a ${quoted(choices.join(' '))}`)] : []),
  ];
}

/** The command is recognized by its position, since a later word such as `log` may be a file's name. */
export function fishScript(program: Outline): string {
  return `function __yore_is
  set -l words (commandline -opc)
  set -l name "$words[2]"
  if contains -- "$name" ${groupsOf(program).join(' ')}; and set -q words[3]
    set name "$name $words[3]"
  end
  contains -- "$name" $argv
end
function __yore_offers
  set -l words (commandline -opc)
  set -l token (commandline -ct | string collect)
  set -l typed (string unescape -- "$token" | string collect)
  yore complete fish -- $words[2..] "$typed" 2> /dev/null | string split0
end
complete -c yore -n 'not __yore_is ""; and not string match -q -- "-*" (commandline -ct)' -a ${OFFERS}
${[{ ...program, names: [''] }, ...allCommands(program)].flatMap(commandRules).join('')}`;
}
