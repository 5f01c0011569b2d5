#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { codeOf } from '../errors.js';
import { addCheck } from './commands/check.js';
import { addCompact } from './commands/compact.js';
import { addCompletion } from './commands/completion.js';
import { addConfig } from './commands/config.js';
import { addCopy } from './commands/copy.js';
import { addDelta } from './commands/delta.js';
import { addDiff } from './commands/diff.js';
import { addDu } from './commands/du.js';
import { addExtract } from './commands/extract.js';
import { addExport } from './commands/export.js';
import { addList } from './commands/list.js';
import { addLog } from './commands/log.js';
import { addMount } from './commands/mount.js';
import { addPrune } from './commands/prune.js';
import { addPurge } from './commands/purge.js';
import { addRestore } from './commands/restore.js';
import { addStatus } from './commands/status.js';
import { addTag } from './commands/tag.js';
import { addUnmount } from './commands/unmount.js';
import { reportFailure } from './failure.js';

const manifest = new URL('../../package.json', import.meta.url);
const { version, description } = JSON.parse(readFileSync(manifest, 'utf8')) as { version: string; description: string };

// A reader that has seen enough, as `head` does, is no failure.
process.stdout.on('error', (error) => {
  if (codeOf(error) !== 'EPIPE') process.exitCode = reportFailure(error);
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

const COMMANDS = [
  addMount,
  addUnmount,
  addStatus,
  addList,
  addConfig,
  addLog,
  addDiff,
  addRestore,
  addTag,
  addExport,
  addCopy,
  addDu,
  addPrune,
  addPurge,
  addCompact,
  addCheck,
  addDelta,
  addExtract,
  addCompletion,
];
for (const add of COMMANDS) add(program);
for (const command of program.commands) {
  command.showHelpAfterError(`Run 'yore ${command.name()} --help' to see what it takes.`);
}

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = reportFailure(error);
}
