/** Tells the user of the faults that were found in a store's files, since the disk may be failing. */
import type { FaultReport } from '../../store/repair/fault-log.js';
import { counted, formatTime } from './output.js';

/** Stands in for the report that a daemon of the first release does not send. */
export const NO_FAULTS: FaultReport = { faults: [], list: '' };

export function jsonFaults({ faults }: FaultReport): object[] {
  return faults.map((fault) => ({ ...fault, time: new Date(fault.time).toISOString() }));
}

export function describeFaults({ faults, list }: FaultReport): string[] {
  const last = faults.at(-1);
  if (!last) return [];
  const left = faults.filter(({ repaired }) => !repaired).length;
  const outcome = left === 0 ? 'repaired' : `${left} beyond what parity can repair`;
  return [
    `Warning: damage was found in the store, last at ${formatTime(last.time)}: ${counted(faults.length, 'fault')}, ${outcome}.`,
    `The disk may be failing, so keep a copy on another one. The list is in ${list}; delete it to clear this warning.`,
  ];
}
