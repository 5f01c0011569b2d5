import { numberKey } from '../store/keys.js';
import type { ClockJump } from '../volume/clock-jumps.js';
import type { Name } from '../volume/file-system.js';
import type { NameLog, NameState } from '../volume/api/types.js';
import { joinPath } from '../volume/paths.js';
import { JUMPS_NAME_LOG, jumpsIn } from './format/jumps.js';
import {
  BLANK_ENTRY,
  type Device,
  type Entry,
  type ImageState,
  type ImageTag,
  type ImageVersion,
  keyOf,
} from './format/records.js';

const RECORDS_IN_BLOCK = 5000;

function inner<K, V>(outer: Map<number, Map<K, V>>, key: number): Map<K, V> {
  return outer.get(key) ?? outer.set(key, new Map()).get(key)!;
}

export function* slices<T>(items: readonly T[], size = RECORDS_IN_BLOCK): Generator<T[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}

/** One device's history as a remote has it, in memory. A push takes effect only when its last entry has been added. */
export class Image {
  readonly nameLogs = new Map<number, NameLog>();
  tags: readonly ImageTag[] = [];
  /** The device's record as of its last complete push. */
  completedBy: Device | undefined;
  /** The number of the entry that completed that push, or 0 if a snapshot has replaced the entry. */
  completedIn = 0;
  private readonly versions = new Map<number, Map<number, ImageVersion>>();
  private readonly states = new Map<number, Map<string, ImageState>>();
  private unfinished: Entry[] = [];

  constructor(public device: Device) {}

  add(entry: Entry, device: Device): void {
    this.device = device;
    this.unfinished.push({ ...entry, blobs: [], updates: [], jobs: [] });
    if (!entry.complete) return;
    this.applyUnfinished();
    this.completedBy = device;
  }

  /**
   * Applies the entries in `unfinished`. For a device that never completed a push, a partial image is better than none.
   */
  applyUnfinished(): void {
    for (const { versions, states, nameLogs, tags } of this.unfinished.splice(0)) {
      for (const record of versions) inner(this.versions, record.archive).set(record.number, record);
      for (const { node, nameLog } of nameLogs) if (nameLog) this.nameLogs.set(node, nameLog);
      for (const record of states) {
        const key = `${keyOf(record.name)}\0${numberKey(record.time)}`;
        if (record.state) inner(this.states, record.nameLog).set(key, record);
        else this.states.get(record.nameLog)?.delete(key);
      }
      this.tags = tags?.tags ?? this.tags;
    }
  }

  /** An archive's versions by number. A dropped version is included only if it has the highest number. */
  versionsOf(archive: number): ImageVersion[] {
    const all = [...(this.versions.get(archive)?.values() ?? [])].sort((a, b) => a.number - b.number);
    return all.filter(({ version }, i) => version || i === all.length - 1);
  }

  /** A name log's states, sorted by name and then by time. */
  statesOf(nameLog: number): ImageState[] {
    return [...(this.states.get(nameLog) ?? [])].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, record]) => record);
  }

  /** The jumps of the device's clock. Empty for a device that runs the first release. */
  jumps(): ClockJump[] {
    return jumpsIn(this.statesOf(JUMPS_NAME_LOG));
  }

  stateAt(nameLog: number, name: Name, until: number): NameState | undefined {
    return this.statesOf(nameLog).findLast((record) => keyOf(record.name) === name && record.time <= until)?.state;
  }

  /** The content id of every version in the image, including those of an unfinished push. */
  *contents(): Generator<Buffer> {
    for (const records of [...this.versions.values(), ...this.unfinished.map(({ versions }) => versions)])
      for (const { version, content } of records.values()) if (version) yield content;
  }

  /** Maps each archive to one path that has had it. */
  paths(): Map<number, Name> {
    const archives = new Map<number, Name>();
    const folders = new Map([[this.device.root, '']]);
    for (const [nameLog, folder] of folders) {
      for (const { name, state } of this.statesOf(nameLog)) {
        const path = joinPath(folder, keyOf(name));
        if (state?.archive && !archives.has(state.archive)) archives.set(state.archive, path);
        if (state?.nameLog && !folders.has(state.nameLog)) folders.set(state.nameLog, path);
      }
    }
    return archives;
  }

  /** Log entries from which this image can be rebuilt, for a snapshot. */
  *entries(): Generator<Entry> {
    const base = { ...BLANK_ENTRY, device: this.completedBy };
    if (this.completedBy) {
      const all = <T>(keys: Iterable<number>, of: (key: number) => T[]): Generator<T[]> =>
        slices([...keys].flatMap(of));
      for (const versions of all(this.versions.keys(), (node) => this.versionsOf(node))) yield { ...base, versions };
      for (const states of all(this.states.keys(), (node) => this.statesOf(node))) yield { ...base, states };
      for (const nameLogs of all(this.nameLogs.keys(), (node) => [{ node, nameLog: this.nameLogs.get(node) }]))
        yield { ...base, nameLogs };
      yield { ...base, tags: { tags: this.tags }, complete: true };
    }
    yield* this.unfinished;
  }
}
