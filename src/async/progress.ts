/** Called by long work as it advances: `done` of `total` units are finished. The work chooses the unit. */
export type Progress = (done: number, total: number) => void;
