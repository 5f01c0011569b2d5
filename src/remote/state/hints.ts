import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Directory } from '../../store/directory.js';
import { NO_BYTES, RAW } from '../../store/schema.js';
import type { Name } from '../../volume/file-system.js';
import { bytesOf } from '../../volume/paths.js';
import { keyOf, type Update } from '../format/records.js';
import type { RemoteState } from './remote-state.js';

/** The first character of a key. A path follows. */
const PREFIXES = { move: 'm', link: 'l' } as const;
const BEGUN_MOVE = 'b';

/** A folder that a pull has renamed. `hasHistory` says that another folder, or this one, once had the new name. */
export interface Move {
  readonly from: Name;
  readonly to: Name;
  readonly hasHistory: boolean;
}

/**
 * Lists the paths whose incoming updates have a hint, so that a pull need not search the inbox for them. A hint is a
 * field of an update that a device may ignore, and still get the right names and bytes.
 */
export class Hints {
  constructor(private readonly remoteState: RemoteState) {}

  note({ path, movedTo, linkedTo }: Update): void {
    if (movedTo.length > 0) this.table.set(PREFIXES.move + keyOf(path), NO_BYTES);
    if (linkedTo.length > 0) this.table.set(PREFIXES.link + keyOf(path), NO_BYTES);
  }

  paths(kind: keyof typeof PREFIXES): Name[] {
    return Array.from(this.table.within(PREFIXES[kind]), ([key]) => key.slice(1));
  }

  delete(kind: keyof typeof PREFIXES, path: Name): void {
    this.table.delete(PREFIXES[kind] + path);
  }

  async clear(kind: keyof typeof PREFIXES, slicer: TimeSlicer): Promise<void> {
    for (const path of this.paths(kind)) {
      this.delete(kind, path);
      await slicer.pause();
    }
  }

  /** Call it in the transaction of the rename. */
  beginMove({ from, to, hasHistory }: Move): void {
    this.table.set(BEGUN_MOVE + from, bytesOf(`${Number(hasHistory)}${to}`));
  }

  begunMoves(): Move[] {
    return Array.from(this.table.within(BEGUN_MOVE), ([key, value]) => ({
      from: key.slice(1),
      to: keyOf(value).slice(1),
      hasHistory: keyOf(value).startsWith('1'),
    }));
  }

  endMove({ from }: Move): void {
    this.table.delete(BEGUN_MOVE + from);
  }

  private get table(): Directory<Buffer> {
    return this.remoteState.table('hints', RAW);
  }
}
