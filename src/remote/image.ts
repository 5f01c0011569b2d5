import { numberKey } from '../store/keys.js';
import { type Codec, messageCodec } from '../store/schema.js';
import type { ClockJump } from '../volume/clock-jumps.js';
import type { Name } from '../volume/file-system.js';
import type { NameLog, NameState } from '../volume/api/types.js';
import { joinPath } from '../volume/paths.js';
import { JUMPS_NAME_LOG, jumpsIn } from './format/jumps.js';
import {
  BLANK_ENTRY,
  type Device,
  type Entry,
  type ImageNameLog,
  type ImageState,
  type ImageTag,
  type ImageVersion,
  keyOf,
} from './format/records.js';
import { NodeRecords, type Span } from './index/node-records.js';
import { PRESENT } from './index/table.js';
import type { TemporaryIndex } from './index/temporary-index.js';

const RECORDS_IN_BLOCK = 5000;

const IMAGE_VERSION = messageCodec<ImageVersion>('ImageVersion');
const IMAGE_STATE = messageCodec<ImageState>('ImageState');
const IMAGE_NAME_LOG = messageCodec<ImageNameLog>('ImageNameLog');
const FOLDER: Codec<[nameLog: number, path: Name]> = {
  write: ([nameLog, path], out) => void out.uint64(nameLog).append(path),
  read: (input) => [Number(input.uint64()), (input.buf as Buffer).toString('latin1', input.pos, input.len)],
};

export function* slices<T>(items: readonly T[], size = RECORDS_IN_BLOCK): Generator<T[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}

/** Gathers the records that `select` takes from each item into arrays, of the size of a snapshot's block. */
export async function* inBlocks<S, T>(items: AsyncIterable<S>, select: (item: S) => Iterable<T>): AsyncGenerator<T[]> {
  const block: T[] = [];
  for await (const item of items)
    for (const record of select(item)) if (block.push(record) === RECORDS_IN_BLOCK) yield block.splice(0);
  if (block.length > 0) yield block;
}

/** Leaves out an archive's dropped versions, except one that has the highest number. */
function withoutDropped(versions: Iterable<ImageVersion>): ImageVersion[] {
  return [...versions].filter(({ version }, i, all) => version || i === all.length - 1);
}

function* withoutPurged(states: Iterable<ImageState>): Generator<ImageState> {
  for (const record of states) if (record.state) yield record;
}

/**
 * One device's history as a remote has it, in a temporary index. A push takes effect only when its last entry has been
 * added.
 */
export class Image {
  readonly nameLogs = {
    get: (node: number): NameLog | undefined => [...this.descriptions.of(node, this.applied)][0]?.nameLog,
  };
  tags: readonly ImageTag[] = [];
  /** The device's record as of its last complete push. */
  completedBy: Device | undefined;
  /** The number of the entry that completed that push, or 0 if a snapshot has replaced the entry. */
  completedIn = 0;
  /** For a progress bar. It is too high if a push was repeated, or versions were dropped since the last snapshot. */
  versionCount = 0;
  private readonly versions: NodeRecords<ImageVersion>;
  private readonly states: NodeRecords<ImageState>;
  private readonly descriptions: NodeRecords<ImageNameLog>;
  /** The image numbers its entries from 1. Those after `applied` belong to a push that has not finished. */
  private entryCount = 0;
  private applied: Span = { after: 0, upTo: 0 };
  private unfinishedTags: Entry['tags'];

  constructor(
    public device: Device,
    private readonly index: TemporaryIndex,
  ) {
    this.versions = new NodeRecords(index, IMAGE_VERSION);
    this.states = new NodeRecords(index, IMAGE_STATE);
    this.descriptions = new NodeRecords(index, IMAGE_NAME_LOG);
  }

  add({ versions, states, nameLogs, tags, complete }: Entry, device: Device): void {
    this.device = device;
    const entry = ++this.entryCount;
    for (const record of versions) {
      this.versions.add(record.archive, numberKey(record.number), record, entry);
      if (record.version) this.versionCount++;
    }
    for (const record of states)
      this.states.add(record.nameLog, `${keyOf(record.name)}\0${numberKey(record.time)}`, record, entry);
    for (const record of nameLogs) if (record.nameLog) this.descriptions.add(record.node, '', record, entry);
    this.unfinishedTags = tags ?? this.unfinishedTags;
    if (!complete) return;
    this.applyUnfinished();
    this.completedBy = device;
  }

  /** Applies the entries of an unfinished push. For a device that never completed one, that is better than nothing. */
  applyUnfinished(): void {
    this.applied = { after: 0, upTo: this.entryCount };
    this.tags = this.unfinishedTags?.tags ?? this.tags;
    this.unfinishedTags = undefined;
  }

  /** An archive's versions by number. A dropped version is included only if it has the highest number. */
  versionsOf(archive: number): ImageVersion[] {
    return withoutDropped(this.versions.of(archive, this.applied));
  }

  /** A name log's states, sorted by name and then by time. */
  statesOf(nameLog: number): ImageState[] {
    return [...this.eachStateOf(nameLog)];
  }

  /** Like `statesOf`, but it decodes one state at a time, which for a large folder takes much less memory. */
  eachStateOf(nameLog: number): Iterable<ImageState> {
    return withoutPurged(this.states.of(nameLog, this.applied));
  }

  /** The jumps of the device's clock. Empty for a device that runs the first release. */
  jumps(): ClockJump[] {
    return jumpsIn(this.statesOf(JUMPS_NAME_LOG));
  }

  /** The states of one name, sorted by time. */
  statesOfName(nameLog: number, name: Name): ImageState[] {
    return [...withoutPurged(this.states.of(nameLog, this.applied, `${name}\0`))];
  }

  stateAt(nameLog: number, name: Name, until: number): NameState | undefined {
    return this.statesOfName(nameLog, name).findLast(({ time }) => time <= until)?.state;
  }

  /** The content id of every version in the image, including those of an unfinished push. */
  async *contents(): AsyncGenerator<Buffer> {
    for (const span of this.unfinished ? [this.applied, this.unfinished] : [this.applied])
      for await (const records of this.versions.nodes(span))
        for (const { version, content } of records) if (version) yield content;
  }

  /** Each archive, with one path that has had it. */
  async *paths(): AsyncGenerator<[archive: number, path: Name]> {
    const { index } = this;
    const [archives, nameLogs, queue] = [index.table(PRESENT), index.table(PRESENT), index.table(FOLDER)];
    let queued = 0;
    const enqueue = (nameLog: number, path: Name): void => {
      if (nameLogs.has(numberKey(nameLog))) return;
      nameLogs.set(numberKey(nameLog), true);
      queue.set(numberKey(queued++), [nameLog, path]);
    };
    enqueue(this.device.root, '');
    for (let next = 0; next < queued; next++) {
      const [nameLog, folder] = queue.get(numberKey(next))!;
      for (const { name, state } of this.eachStateOf(nameLog)) {
        const path = joinPath(folder, keyOf(name));
        if (state?.nameLog) enqueue(state.nameLog, path);
        if (state?.archive && !archives.has(numberKey(state.archive))) {
          archives.set(numberKey(state.archive), true);
          yield [state.archive, path];
        }
        await index.pause();
      }
    }
  }

  /** Log entries from which this image can be rebuilt, for a snapshot. */
  async *entries(): AsyncGenerator<Entry> {
    const { completedBy, unfinished, device } = this;
    if (completedBy) {
      yield* this.entriesOf(this.applied, completedBy);
      yield { ...BLANK_ENTRY, device: completedBy, tags: { tags: this.tags }, complete: true };
    }
    if (unfinished) {
      yield* this.entriesOf(unfinished, device);
      yield { ...BLANK_ENTRY, device, tags: this.unfinishedTags };
    }
  }

  private get unfinished(): Span | undefined {
    return this.entryCount > this.applied.upTo ? { after: this.applied.upTo, upTo: this.entryCount } : undefined;
  }

  private async *entriesOf(span: Span, device: Device): AsyncGenerator<Entry> {
    const base = { ...BLANK_ENTRY, device };
    // An unfinished push keeps its drops and purges, since they have yet to take effect.
    const isApplied = span === this.applied;
    const all = <T>(records: Iterable<T>): Iterable<T> => records;
    for await (const versions of inBlocks(this.versions.nodes(span), isApplied ? withoutDropped : all<ImageVersion>))
      yield { ...base, versions };
    for await (const states of inBlocks(this.states.nodes(span), isApplied ? withoutPurged : all<ImageState>))
      yield { ...base, states };
    for await (const nameLogs of inBlocks(this.descriptions.nodes(span), all)) yield { ...base, nameLogs };
  }
}
