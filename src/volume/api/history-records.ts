import type { Archives } from '../../archive/archives.js';
import { extract } from '../../archive/extraction.js';
import type { Control } from '../../delta/control.js';
import type { Name } from '../file-system.js';
import type { Flusher } from '../flush.js';
import { type Reached, walkHistory } from '../history/history-walk.js';
import { wasOrdinary } from '../history/temporary-names.js';
import type { NameLookup } from '../history/name-lookup.js';
import type { HistoryClock } from '../records/history-clock.js';
import type { AsOf, NameLogs, NameState } from '../records/name-logs.js';

const NAME_LOG_READERS = ['of', 'get', 'state', 'states', 'changes', 'moments', 'changedAt', 'recorded'] as const;
const ARCHIVE_READERS = ['get', 'versions', 'latest', 'before', 'lastNumber'] as const;
const LOOKUP_READERS = ['inside', 'ofName', 'versions'] as const;
const CLOCK_READERS = ['timeOf', 'timestampOf', 'state', 'jumps', 'jumpAt', 'lastMoment'] as const;

/**
 * History as it is stored, by node number and read-only, for code that copies it or refers to it. To answer a user's
 * question about a path, use `HistoryQueries`.
 */
export interface HistoryRecords {
  /** What each name in a folder was over time. */
  readonly nameLogs: Pick<NameLogs, (typeof NAME_LOG_READERS)[number]>;
  /** The numbered versions of each name. */
  readonly archives: Pick<Archives, (typeof ARCHIVE_READERS)[number]>;
  /** Finds the name log and the archive of a path, which may have been deleted. */
  readonly nameLookup: Pick<NameLookup, (typeof LOOKUP_READERS)[number]>;
  /** Converts moments to times. */
  readonly clock: Pick<HistoryClock, (typeof CLOCK_READERS)[number]>;
  /** Every name log and archive, once each. Without `onFailure`, an unreadable name log throws. */
  walk(onFailure?: (error: unknown, path: Name) => void): Iterable<Reached>;
  /** A control that makes one version of an archive from another, taken from the stored deltas. */
  controlBetween(archive: number, from: number, to: number): Control;
  /** Whether a name had a file that was not temporary. `state` is its last one in `nameLog`. */
  wasOrdinary(nameLog: AsOf, name: Name, state: NameState): boolean;
}

export function historyRecordsOf(flusher: Flusher): HistoryRecords {
  const { nameLogs, archives, nameLookup, clock } = flusher.forReading();
  return {
    nameLogs: flusher.readers(nameLogs, NAME_LOG_READERS),
    archives: flusher.readers(archives, ARCHIVE_READERS),
    nameLookup: flusher.readers(nameLookup, LOOKUP_READERS),
    clock: flusher.readers(clock, CLOCK_READERS),
    walk: (onFailure) => walkHistory(flusher.forReading().nameLogs, onFailure),
    controlBetween: (archive, from, to) => extract(flusher.forReading().archives, archive, from, to).control,
    wasOrdinary: (nameLog, name, state) => wasOrdinary(flusher.forReading().nameLogs, nameLog, name, state),
  };
}
