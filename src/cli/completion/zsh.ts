import { shellWord } from '../output.js';
import { type Flag, type Outline, wordsOf } from './outline.js';

function specsOf({ names, description, value }: Flag): string[] {
  const action =
    value === 'none' ? '' : `:value:${value === 'path' ? '_files' : value === 'text' ? ' ' : `(${value.join(' ')})`}`;
  return names.map((name) => `${name}[${description.replace(/[[\]:\\]/g, '\\$&')}]${action}`);
}

function commandCase(command: Outline): string {
  const words = wordsOf(command);
  const specs = [
    ...command.flags.flatMap(specsOf),
    ...(words.length > 0 ? [`1:word:(${words.join(' ')})`] : []),
    '*:path:_files',
  ];
  return `    ${command.names.join('|')}) _arguments ${specs.map(shellWord).join(' ')} ;;`;
}

/** It works both sourced and as `_yore` in a folder of `$fpath`. */
export function zshScript({ commands }: Outline): string {
  return `#compdef yore
_yore() {
  if ((CURRENT == 2)); then
    local -a subcommands
    subcommands=(
${commands.map(({ names, description }) => `      ${shellWord(`${names[0]}:${description}`)}`).join('\n')}
    )
    _describe command subcommands
    return
  fi
  shift words
  ((CURRENT--))
  case $words[1] in
${commands.map(commandCase).join('\n')}
  esac
}
if [[ $funcstack[1] == _yore ]]; then _yore "$@"; else compdef _yore yore; fi
`;
}
