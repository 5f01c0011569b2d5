/** What a shell needs to know about the program, read from its own definition. */
import type { Command } from 'commander';

export interface Flag {
  /** The option's names, with their dashes. */
  readonly names: readonly string[];
  readonly description: string;
  /** What follows the option: nothing, a path, free text, or one of some words. */
  readonly value: 'none' | 'path' | 'text' | readonly string[];
}

export interface Outline {
  /** The command's name, then its aliases. */
  readonly names: readonly string[];
  readonly description: string;
  readonly flags: readonly Flag[];
  /** The words that its first argument may be. With none, paths are offered. */
  readonly choices: readonly string[];
  readonly commands: readonly Outline[];
}

export function outlineOf(command: Command): Outline {
  const help = command.createHelp();
  const flags = help
    .visibleOptions(command)
    .map(({ short, long, flags, description, required, optional, argChoices }): Flag => ({
      names: [short, long].filter((name) => name !== undefined),
      description,
      value:
        !required && !optional ? 'none' : (argChoices ?? (/[<[](path|file|dir|url)/.test(flags) ? 'path' : 'text')),
    }));
  return {
    names: [command.name(), ...command.aliases()],
    description: command.description(),
    flags,
    choices: command.registeredArguments[0]?.argChoices ?? [],
    commands: help.visibleCommands(command).map(outlineOf),
  };
}

/** The words that may come first after a command. */
export function wordsOf({ choices, commands }: Outline): string[] {
  return [...choices, ...commands.map(({ names }) => names[0]!)];
}

/** The commands at both levels, each with the words that name it, such as `remote add`. */
export function allCommands({ commands }: Outline): Outline[] {
  return commands.flatMap((outer) => [
    outer,
    ...outer.commands.map((inner) => ({ ...inner, names: inner.names.map((name) => `${outer.names[0]} ${name}`) })),
  ]);
}

/** The names of the commands that have commands of their own. */
export function groupsOf({ commands }: Outline): string[] {
  return commands.flatMap((command) => (command.commands.length > 0 ? command.names : []));
}
