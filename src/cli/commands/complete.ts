import { Argument, Command } from 'commander';
import { argumentBytes } from '../arguments/paths.js';
import { answer, SHELLS } from '../completion/answer.js';

type Add = (program: Command) => void;

/** The hidden command that the completion scripts run. It loads only the command that is being completed. */
export function addComplete(commands: Readonly<Record<string, () => Promise<Add>>>): Add {
  const definitionOf = async (name: string): Promise<Command | undefined> => {
    const program = new Command();
    if (Object.hasOwn(commands, name)) (await commands[name]!())(program);
    return program.commands[0];
  };
  return (program) =>
    program
      .command('complete', { hidden: true })
      .description('print what a volume offers for the last word of a command line')
      .addArgument(new Argument('<shell>', 'the shell').choices(SHELLS))
      .argument('[words...]', 'the command line')
      .action((shell: string, words: string[]) => answer(definitionOf, shell, words.map(argumentBytes)));
}
