import { appendFileSync, closeSync, openSync, readSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, type Log } from '../errors.js';

const MAX_LOG_BYTES = 1 << 20;

export function logPath(store: string): string {
  return join(store, 'daemon.log');
}

/** The file appears with its first line. When it passes `maxBytes`, the older half goes. */
export function openLog(store: string, maxBytes = MAX_LOG_BYTES): Log {
  const path = logPath(store);
  return (line) => {
    // Names in a message are chosen by the volume's users, who must not be able to forge an entry.
    const entry = line.slice(0, maxBytes / 16).replace(/\s*\p{Cc}[\s\p{Cc}]*/gu, ' | ');
    try {
      appendFileSync(path, `${new Date().toISOString()} ${entry}\n`, { mode: 0o600 });
      if (statSync(path).size > maxBytes) keepLast(path, Math.floor(maxBytes / 2));
    } catch {
      // The disk is full or gone, which leaves nowhere to say so.
    }
  };
}

/** Reads only the end, so a file of any size can be cut down. */
function keepLast(path: string, bytes: number): void {
  const end = Buffer.alloc(bytes);
  const fd = openSync(path, 'r');
  try {
    readSync(fd, end, 0, bytes, statSync(path).size - bytes);
  } finally {
    closeSync(fd);
  }
  writeFileSync(path, end.subarray(end.indexOf('\n') + 1));
}

/** Formats an unexpected error for the log, with its stack. */
export function describeFault(error: unknown): string {
  return (error instanceof Error ? error.stack : undefined) ?? messageOf(error);
}
