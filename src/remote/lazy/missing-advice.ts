/** The ways to get back evicted contents that their remote has lost. A repair of the store is not one of them. */
export const MISSING_ADVICE: readonly string[] = [
  "Keep any other copy of the remote: put it back, and run 'yore check --remotes --repair' here.",
  "Or run that on a device that has the contents, and then 'yore push' here.",
];
