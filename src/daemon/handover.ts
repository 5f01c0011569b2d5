/** A trace is too long for a request, so it reaches the daemon as these files in a private folder. */
export const HANDOVER = { log: 'log', statuses: 'statuses.json' };
