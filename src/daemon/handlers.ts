/**
 * The table of requests. A command that acts on a store sends a request, and the handler of that name does the work:
 *
 * 1. The command, in cli/commands/, calls `call(store, name, params)` in client.ts.
 * 2. If the store is mounted, `callDaemon` sends the request over the control socket (protocol.ts). In the daemon,
 *    `answer` in server.ts reads it and passes it to `Daemon.dispatch`. If not, `callInProcess` opens the volume.
 * 3. Either one looks the name up with `handlerFor`, and calls the handler's `run`.
 *
 * To add a request, export a `Handler` from the file in handlers/ for its topic. The name of the export is the name of
 * the request, and `call` takes its types from it. A new file also needs a line in `handlers`. Such a file may export
 * no other value, and should load heavy modules with `import()` inside `run`, since every command loads this table.
 */
import { YoreError } from '../errors.js';
import * as completion from './handlers/completion.js';
import * as eviction from './handlers/eviction.js';
import * as exporting from './handlers/export.js';
import type { Handler } from './handlers/handler.js';
import * as history from './handlers/history.js';
import * as restore from './handlers/restore.js';
import * as jobs from './handlers/jobs.js';
import * as retention from './handlers/retention.js';
import * as operations from './handlers/operations.js';
import * as remotes from './handlers/remotes.js';
import * as search from './handlers/search.js';
import * as store from './handlers/store.js';
import * as undo from './handlers/undo.js';
import * as versionPaths from './handlers/version-paths.js';

export const handlers = {
  ...store,
  ...history,
  ...versionPaths,
  ...restore,
  ...undo,
  ...jobs,
  ...retention,
  ...remotes,
  ...search,
  ...operations,
  ...exporting,
  ...eviction,
  ...completion,
};

/** Throws ENOSYS for an unknown name, which a command of a later release than the daemon may send. */
export function handlerFor(command: string): Handler<unknown, unknown> {
  if (Object.hasOwn(handlers, command)) return handlers[command as keyof typeof handlers] as Handler<unknown, unknown>;
  const advice = 'If yore was upgraded since it started, unmount and mount again.';
  throw new YoreError('ENOSYS', `The daemon does not know the command '${command}'. ${advice}`);
}
