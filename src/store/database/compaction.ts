/** Decides when LevelDB is worth compacting, and in which steps. */
import { CELL_PREFIX, type Key, numberKey } from '../keys.js';

const LEAST_CHURN_BYTES = 256 * 1024;

/** How many bytes of tables one step rewrites. Checkpoints wait while a step runs. */
export const COMPACTION_STEP_BYTES = 128 * 1024 * 1024;

/** `churnBytes` counts the records that were replaced or deleted since the last compaction. */
export function isWorthCompacting(churnBytes: number, tableBytes: number): boolean {
  return churnBytes > Math.max(LEAST_CHURN_BYTES, tableBytes / 4);
}

/** Ranges that together cover every key. The nodes and the cells are each divided evenly into `steps`. */
export function compactionRanges(steps: number, lastNode: number, lastCell: number): [start: Key, end: Key][] {
  const within = (prefix: string, last: number): Key[] =>
    Array.from({ length: Math.max(0, steps - 1) }, (_, i) => prefix + numberKey(Math.floor((last * (i + 1)) / steps)));
  const bounds = ['\0', ...within('', lastNode), ...within(CELL_PREFIX, lastCell), '\xff'];
  return bounds.slice(1).map((end, i) => [bounds[i]!, end]);
}
