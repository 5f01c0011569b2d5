import { shellWord } from '../output/output.js';
import { allCommands, type Flag, groupsOf, type Outline, wordsOf } from './outline.js';

function specsOf({ names, description, value }: Flag): string[] {
  const action =
    value === 'none' ? '' : `:value:${value === 'path' ? '_files' : value === 'text' ? ' ' : `(${value.join(' ')})`}`;
  const spelled = names.map((name) => (action && name.startsWith('--') ? `${name}=` : name));
  return spelled.map((name) => `${name}[${description.replace(/[[\]:\\]/g, '\\$&')}]${action}`);
}

function commandCase(command: Outline): string {
  const words = wordsOf(command);
  const specs = [
    ...command.flags.flatMap(specsOf),
    ...(words.length > 0 ? [`1:word:(${words.join(' ')})`] : []),
    '*:path:_files',
  ];
  return `    ${command.names.map(shellWord).join('|')}) _arguments ${specs.map(shellWord).join(' ')} ;;`;
}

/** The script works both sourced and as `_yore` in a folder of `$fpath`. */
export function zshScript(program: Outline): string {
  return `#compdef yore
_yore_offers() {
  local PREFIX=$PREFIX IPREFIX=$IPREFIX typed=\${(Q)PREFIX}
  [[ $compstate[quote] == "'" ]] && typed=$PREFIX
  [[ $typed == -* && $typed != --*=* ]] && return 1
  local -a offers=(\${(0)"$(yore complete zsh -- "\${(@Q)words[2,CURRENT-1]}" "$typed" 2> /dev/null)"})
  compset -P 1 '--*='
  compset -P '*/'
  compadd -S '' -- \${(M)offers:#*/}
  compadd -- \${offers:#*/}
}
_yore() {
  local matches=$compstate[nmatches]
  if ((CURRENT == 2)); then
    local -a subcommands
    subcommands=(
${program.commands.map(({ names, description }) => `      ${shellWord(`${names[0]}:${description}`)}`).join('\n')}
    )
    _describe command subcommands
    return
  fi
  _yore_offers
  shift words
  ((CURRENT--))
  local name=$words[1]
  if [[ $name == (${groupsOf(program).join('|')}) ]] && ((CURRENT > 2)); then
    name+=" $words[2]"
    shift words
    ((CURRENT--))
  fi
  case $name in
${allCommands(program).map(commandCase).join('\n')}
  esac
  ((compstate[nmatches] > matches))
}
if [[ $funcstack[1] == _yore ]]; then _yore "$@"; else compdef _yore yore; fi
`;
}
