/** The daemon's process. `launch` starts it, and hears from it over Node's IPC channel. */
import { writeSync } from 'node:fs';
import { codeOf, type Log, YoreError } from '../errors.js';
import { optimizeOnceBusy } from './engine.js';
import type { Launch, Report } from './launch.js';
import { describeFault, openLog } from './log-file.js';
import { toFailure } from './protocol.js';
import { searchPathOutside } from './search-path.js';

const STDERR = 2;
const FULL_PIPE_WAIT_MS = 5;
const PROGRESS_INTERVAL_MS = 100;

const { settings, foreground } = JSON.parse(process.argv[2] ?? '') as Launch;

const logToFile = openLog(settings.store);
const log: Log = (line) => {
  logToFile(line);
  try {
    if (foreground) writeSync(STDERR, `${line}\n`);
  } catch {
    // Nobody is reading any more, and the file has the line.
  }
};

/** Waits for a slow reader, such as a pager, where `log` would drop the line: the trace is in no file. */
const traceToStderr: Log = (line) => {
  const bytes = Buffer.from(`${line}\n`);
  for (let written = 0; written < bytes.length;) {
    try {
      written += writeSync(STDERR, bytes, written);
    } catch (error) {
      if (codeOf(error) !== 'EAGAIN') return;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, FULL_PIPE_WAIT_MS);
    }
  }
};

function report(message: Report): Promise<void> {
  return new Promise((resolve) => {
    if (process.connected) process.send?.(message, undefined, undefined, () => resolve());
    else resolve();
  });
}

async function run(): Promise<void> {
  let needsLauncher = true;
  const stopWanted = new Promise<void>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => resolve());
    process.on('disconnect', () => needsLauncher && resolve());
    if (!process.connected) resolve();
  });

  // Loaded here, so that a native module that will not load is reported like any other failure.
  const { Daemon } = await import('./daemon.js');
  // A long import or recovery switches the optimizer on. Otherwise the count of busy time restarts once mounted.
  const stopCounting = optimizeOnceBusy();
  const stop = new AbortController();
  void stopWanted.then(() => stop.abort(new YoreError('ECANCELED', 'Stopped. Mount again to go on from here.')));
  let progressDue = 0;
  const daemon = await Daemon.start(settings, log, {
    trace: settings.debug ? (foreground ? traceToStderr : logToFile) : undefined,
    signal: stop.signal,
    tell: (lines) => void report({ type: 'notice', lines }),
    progress(done, total) {
      if (performance.now() < progressDue) return;
      progressDue = performance.now() + PROGRESS_INTERVAL_MS;
      void report({ type: 'progress', done, total });
    },
  });

  stopCounting();
  optimizeOnceBusy();

  // Dying would take the mount from under every program that uses it. Rejections that nobody handles come here too.
  process.on('uncaughtException', (error) => log(`Uncaught error: ${describeFault(error)}`));
  void stopWanted.then(() => daemon.stop());
  needsLauncher = foreground;
  void report({ type: 'ready', notices: daemon.notices });
  await daemon.finished;
}

process.umask(0o077);
process.env.PATH = searchPathOutside(settings.mountPoint, process.env.PATH);
try {
  await run();
  process.exit(0);
} catch (error) {
  await report(toFailure(error));
  process.exit(1);
}
