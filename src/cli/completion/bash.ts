import { shellWord } from '../output/output.js';
import { allCommands, type Flag, groupsOf, type Outline, wordsOf } from './outline.js';

function valueCase({ names, value }: Flag): string[] {
  if (value === 'none') return [];
  const action = value === 'path' ? 'return 0' : `words='${value === 'text' ? '' : value.join(' ')}'`;
  return [`        ${names.join('|')}) ${action} ;;`];
}

function commandCase(outline: Outline): string {
  const flags = outline.flags.flatMap(({ names }) => names).join(' ');
  const words = wordsOf(outline).join(' ');
  return [
    `    ${outline.names.map(shellWord).join('|')})`,
    '      case $previous in',
    ...outline.flags.flatMap(valueCase),
    `        *) if [[ $current == -* ]]; then words='${flags}'; else ${words ? `words='${words}'` : 'return 0'}; fi ;;`,
    '      esac ;;',
  ].join('\n');
}

/** The volume's offers come first. Returning with no words leaves the shell to complete a path. */
export function bashScript(program: Outline): string {
  return `_yore() {
  local current=\${COMP_WORDS[COMP_CWORD]} previous=\${COMP_WORDS[COMP_CWORD-1]} command= words=
  COMPREPLY=()
  if ((COMP_CWORD > 1)); then command=\${COMP_WORDS[1]}; fi
  case $command in ${groupsOf(program).join('|')}) if ((COMP_CWORD > 2)); then command+=" \${COMP_WORDS[2]}"; fi ;; esac
  if [[ $current == = ]]; then current=; elif [[ $previous == = ]]; then previous=\${COMP_WORDS[COMP_CWORD-2]}; fi
  if [[ $command && $current != -* ]]; then
    mapfile -d '' -t COMPREPLY < <(yore complete bash -- "\${COMP_LINE:0:COMP_POINT}" "\${2-}" 2> /dev/null)
    if [[ \${COMPREPLY[0]-} =~ /[\\"\\']?$ ]]; then compopt -o nospace 2> /dev/null || true; fi
    if ((\${#COMPREPLY[@]})); then return 0; fi
  fi
  case $command in
${[{ ...program, names: [''] }, ...allCommands(program)].map(commandCase).join('\n')}
  esac
  compopt +o default 2> /dev/null || true
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}
complete -o default -F _yore yore
`;
}
