import { type Timestamp, timestampOf } from '../os/clock.js';
import { numberKey } from '../store/keys.js';
import { NO_BYTES } from '../store/schema.js';
import { archiveOf, type AsOf, changedState, nameLogOf, type NameState, UNUSED } from '../volume/api/types.js';
import { type ClockJump, timeAt } from '../volume/clock-jumps.js';
import type { Name } from '../volume/file-system.js';
import { isFile, isFolder, S_IFDIR } from '../volume/modes.js';
import { type Visit, walkInSlices } from '../volume/walk.js';
import { type ImageState, keyOf } from './format/records.js';
import type { Image } from './image.js';
import { PRESENT } from './index/table.js';
import type { TemporaryIndex } from './index/temporary-index.js';

/** A file, folder, link or special file in an image. */
export interface ImageNode {
  readonly state: NameState;
  readonly mtime: Timestamp;
  /** The id of a file's blob. */
  readonly content: Buffer;
  /** As for a `TreeNode`: whether retention has dropped the file's version of that moment. */
  readonly dropped?: 'surely' | 'perhaps';
}

/** The tree that an image had at one moment. It follows the rules that `TreeReader` has for a store. */
export class ImageTree {
  private readonly jumps: ClockJump[];
  private readonly isTagged: boolean;

  /** `moment` is Infinity for the tree of the last push. */
  constructor(
    readonly image: Image,
    readonly moment: number,
  ) {
    this.jumps = image.jumps();
    this.isTagged = image.tags.some(({ time }) => time === moment);
  }

  top(): ImageNode {
    const { nameLogs, device } = this.image;
    const { mode, uid, gid } = nameLogs.get(device.root) ?? { ...UNUSED, mode: S_IFDIR | 0o700 };
    const state = changedState(UNUSED, { gone: false, mode, uid, gid, nameLog: device.root });
    return { state, mtime: timestampOf(Math.min(device.time, this.timeOf(this.moment))), content: NO_BYTES };
  }

  /** In the order of their names, which have not been checked. */
  *children({ state }: ImageNode): Generator<[Name, ImageNode]> {
    if (!isFolder(state)) return;
    for (const states of byName(this.image.eachStateOf(state.nameLog))) {
      const record = states.findLast(({ time }) => time <= this.moment);
      if (record && !record.state!.gone) yield [keyOf(record.name), this.nodeOf(record)];
    }
  }

  nodeOf(record: ImageState): ImageNode {
    const state = record.state!;
    const versions = isFile(state) ? this.image.versionsOf(state.archive) : [];
    const at = versions.findLastIndex(({ version }) => version && version.time <= this.moment);
    const [found, next] = [versions[at], versions[at + 1]];
    if (!found?.version) {
      const dropped = isFile(state) ? 'surely' : undefined;
      return { state, mtime: timestampOf(this.timeOf(record.time)), content: NO_BYTES, dropped };
    }
    const isGap = next !== undefined && (next.number > found.number + 1 || !next.version) && !this.isTagged;
    const mtime = found.version.mtime ?? timestampOf(this.timeOf(found.version.time));
    return { state, mtime, content: found.content, dropped: isGap ? 'perhaps' : undefined };
  }

  /** What the device's clock showed at a moment, in microseconds since 1970. */
  timeOf(moment: number): number {
    return timeAt(this.jumps, moment);
  }
}

/** The last moment at which anything was made or saved below a folder. From then on, names were only removed. */
export async function lastAdditionBelow(image: Image, folder: AsOf, index: TemporaryIndex): Promise<number> {
  const seen = index.table(PRESENT);
  let last = 0;
  function* children({ node: { node, until } }: Visit<AsOf>): Generator<[Name, AsOf] | undefined> {
    if (seen.has(numberKey(node))) return;
    seen.set(numberKey(node), true);
    for (const all of byName(image.eachStateOf(node))) {
      const states = all.filter(({ time }) => time <= until);
      const { state, time = 0 } = states.at(-1) ?? {};
      // A file or a folder that was moved away goes on changing elsewhere.
      const end = state?.gone ? time : until;
      const [archive, inside] = state ? [archiveOf(state, end), nameLogOf(state, end)] : [];
      const saves = archive ? image.versionsOf(archive.node) : [];
      const saved = saves.findLast(({ version }) => version && version.time <= archive!.until)?.version?.time;
      last = Math.max(last, saved ?? 0, states.findLast((record) => !record.state!.gone)?.time ?? 0);
      yield inside && ['', inside];
    }
  }
  const visits = walkInSlices(folder, { children }, index);
  while (!(await visits.next()).done);
  return last;
}

/** Gathers a name log's states, which are sorted by name, into one array for each name. */
function* byName(states: Iterable<ImageState>): Generator<ImageState[]> {
  const same: ImageState[] = [];
  for (const record of states) {
    if (same[0] && !same[0].name.equals(record.name)) yield same.splice(0);
    same.push(record);
  }
  if (same.length > 0) yield same;
}
