/** A trace is too long for a request, so it reaches the daemon as these files in a private folder. */
export const HANDOVER = { log: 'log', statuses: 'statuses.json' };
/** For each of them. It leaves room for the largest trace that `readTrace` accepts. */
export const MAX_HANDOVER_BYTES = 384 * 2 ** 20;
