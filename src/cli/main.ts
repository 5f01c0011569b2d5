#!/usr/bin/env node
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { codeOf } from '../errors.js';
import { readLimitedSync } from '../os/read-limited.js';
import { failWith, reportFailure } from './output/failure.js';

const manifest = new URL('../../package.json', import.meta.url);
const { version, description } = JSON.parse(readLimitedSync(fileURLToPath(manifest), 2 ** 20).toString()) as {
  version: string;
  description: string;
};

// A reader that has seen enough, as `head` does, is no failure.
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') failWith(reportFailure(error));
});
process.stderr.on('error', () => undefined);
process.on('uncaughtException', (error) => process.exit(reportFailure(error)));

const program = new Command('yore')
  .description(description)
  .version(version)
  // Otherwise `restore --version 3` would print the release.
  .enablePositionalOptions()
  .exitOverride()
  .showHelpAfterError("Run 'yore --help' to see the commands.")
  .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'yore:').replace('\n(', ' (')) });

/** In the order of the help. */
const COMMANDS: Record<string, () => Promise<(program: Command) => void>> = {
  mount: async () => (await import('./commands/mount.js')).addMount,
  unmount: async () => (await import('./commands/unmount.js')).addUnmount,
  status: async () => (await import('./commands/status.js')).addStatus,
  list: async () => (await import('./commands/list.js')).addList,
  config: async () => (await import('./commands/config.js')).addConfig,
  log: async () => (await import('./commands/log.js')).addLog,
  grep: async () => (await import('./commands/grep.js')).addGrep,
  find: async () => (await import('./commands/find.js')).addFind,
  diff: async () => (await import('./commands/diff.js')).addDiff,
  restore: async () => (await import('./commands/restore.js')).addRestore,
  undo: async () => (await import('./commands/undo.js')).addUndo,
  tag: async () => (await import('./commands/tag.js')).addTag,
  export: async () => (await import('./commands/export.js')).addExport,
  copy: async () => (await import('./commands/copy.js')).addCopy,
  du: async () => (await import('./commands/du.js')).addDu,
  prune: async () => (await import('./commands/prune.js')).addPrune,
  purge: async () => (await import('./commands/purge.js')).addPurge,
  compact: async () => (await import('./commands/compact.js')).addCompact,
  check: async () => (await import('./commands/check.js')).addCheck,
  remote: async () => (await import('./commands/remote.js')).addRemote,
  push: async () => (await import('./commands/push.js')).addPush,
  pull: async () => (await import('./commands/pull.js')).addPull,
  clone: async () => (await import('./commands/clone.js')).addClone,
  fetch: async () => (await import('./commands/fetch.js')).addFetch,
  run: async () => (await import('./commands/run.js')).addRun,
  why: async () => (await import('./commands/why.js')).addWhy,
  replay: async () => (await import('./commands/replay.js')).addReplay,
  materialize: async () => (await import('./commands/materialize.js')).addMaterialize,
  serve: async () => (await import('./commands/serve.js')).addServe,
  delta: async () => (await import('./commands/delta.js')).addDelta,
  extract: async () => (await import('./commands/extract.js')).addExtract,
  completion: async () => (await import('./commands/completion.js')).addCompletion,
  complete: async () => (await import('./commands/complete.js')).addComplete(COMMANDS),
};

// Only the command that is asked for is loaded, so that it starts sooner. Completion describes them all.
const asked = Object.entries(COMMANDS).filter(([name]) => name === process.argv[2] && name !== 'completion');
const loading = (asked.length > 0 ? asked : Object.entries(COMMANDS)).map(([, load]) => load());
for (const add of await Promise.all(loading)) add(program);
pointToHelp(program, 'yore');

function pointToHelp({ commands }: Command, words: string): void {
  for (const command of commands) {
    command.showHelpAfterError(`Run '${words} ${command.name()} --help' to see what it takes.`);
    pointToHelp(command, `${words} ${command.name()}`);
  }
}

let running: Command | undefined;
program.hook('preAction', (_, command) => void (running = command));

/** Looks for the cause of a path that was not found. If that fails too, the first error is the one to report. */
async function explained(error: unknown): Promise<unknown> {
  if (!running || codeOf(error) !== 'ENOENT') return error;
  const { pathFromTopError } = await import('./arguments/path-from-top.js');
  return (await pathFromTopError(running).catch(() => undefined)) ?? error;
}

try {
  await program.parseAsync();
} catch (error) {
  failWith(reportFailure(await explained(error)));
}
