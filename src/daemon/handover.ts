/** The trace of `yore run` is too long for a request, so it reaches the daemon as these files in a private folder. */
export const HANDOVER = { log: 'log', statuses: 'statuses.json' };
/** The limit for each file. The largest trace that `readTrace` accepts fits within it. */
export const MAX_HANDOVER_BYTES = 384 * 2 ** 20;
