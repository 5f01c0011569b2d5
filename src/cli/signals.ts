export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** Runs `last` if a signal is about to end this process. Returns a function that removes the handler. */
export function beforeStopping(last: () => void): () => void {
  const cancel = (): void => {
    for (const signal of STOP_SIGNALS) process.off(signal, stop);
  };
  const stop = (signal: NodeJS.Signals): void => {
    cancel();
    last();
    // Dying of the signal, unlike exiting, also stops the shell loop that runs us.
    process.kill(process.pid, signal);
  };
  for (const signal of STOP_SIGNALS) process.on(signal, stop);
  return cancel;
}
