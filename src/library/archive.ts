import { type Archives, BLANK_VERSION } from '../archive/archives.js';
import { YoreError } from '../errors.js';
import type { HistoryClock } from '../volume/api/types.js';
import { type Bytes, bufferOf, checkCount } from './inputs.js';
import { readRange } from './views.js';

export interface ArchivedVersion {
  readonly number: number;
  readonly time: Date;
  readonly size: number;
}

/** Numbered versions of one thing. They become deltas and are compressed, as those of a file are. */
export interface Archive {
  /** Adds a version, unless the newest has the same bytes. Returns the number of the newest. */
  append(bytes: Bytes): number;
  /** Oldest first. */
  versions(): ArchivedVersion[];
  /** A version, or a range of it. */
  read(number: number, offset?: number, length?: number): Buffer;
  /** Drops a version. Its number is not used again. */
  remove(number: number): void;
}

/** @internal What an `Archive` needs from the `Store` that holds it. */
export interface ArchiveHome {
  readonly archives: Archives;
  readonly clock: HistoryClock;
  /** The archive's node, if anything was ever appended. */
  find(): number | undefined;
  make(): number;
  transact<T>(work: () => T): T;
}

/** @internal */
export function archiveIn(home: ArchiveHome, name: string): Archive {
  const { archives, clock } = home;
  const { contents, store } = archives;
  const locate = (number: number): { node: number; content: number } => {
    const node = home.find();
    const version = node === undefined ? undefined : archives.get(node, checkCount("a version's number", number));
    if (!version) throw new YoreError('ENOENT', `the archive ${name} has no version ${number}`);
    return { node: node!, content: version.content };
  };
  return {
    append: (bytes) =>
      home.transact(() => {
        const buffer = bufferOf(bytes);
        store.reserve.claim(buffer.length);
        const content = contents.addBytes(buffer);
        contents.pin(content);
        const version = { ...BLANK_VERSION, time: clock.next(), content };
        const { number } = archives.append(home.find() ?? home.make(), version);
        contents.unpin(content);
        return number;
      }),
    versions() {
      const node = home.find();
      return Array.from(node === undefined ? [] : archives.versions(node), ([number, version]) => ({
        number,
        time: new Date(clock.timeOf(version.time) / 1000),
        size: archives.sizeOf(version),
      }));
    },
    read: (number, offset, length) => readRange(store, contents.get(locate(number).content).data, offset, length),
    remove: (number) => home.transact(() => archives.remove(locate(number).node, number)),
  };
}
