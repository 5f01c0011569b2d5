/**
 * The commands that act on a store. Each runs in the daemon if there is one, and otherwise in the caller's process.
 * Parameters and results must survive JSON, and a result is never null or undefined.
 */
import { YoreError } from '../errors.js';
import { exportHandler } from './handlers/export.js';
import type { Handler } from './handlers/handler.js';
import * as history from './handlers/history.js';
import * as keeping from './handlers/retention.js';
import * as operations from './handlers/operations.js';
import * as remotes from './handlers/remotes.js';
import { checkReplays } from './handlers/replay-check.js';
import * as store from './handlers/store.js';

export const handlers = {
  ...store,
  ...history,
  ...keeping,
  ...remotes,
  ...operations,
  checkReplays,
  export: exportHandler,
};

/** Finds a handler by a name that came from outside the type system. */
export function handlerFor(command: string): Handler<unknown, unknown> {
  if (Object.hasOwn(handlers, command)) return handlers[command as keyof typeof handlers] as Handler<unknown, unknown>;
  const advice = 'If yore was upgraded since it started, unmount and mount again.';
  throw new YoreError('ENOSYS', `The daemon does not know the command '${command}'. ${advice}`);
}
