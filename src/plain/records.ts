import type { Directory } from '../store/directory.js';
import { minorKey } from '../store/keys.js';
import { segmentOf } from '../store/minor.js';
import { messageCodec, NO_BYTES } from '../store/schema.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import type { Name, Timestamp } from '../volume/file-system.js';
import type { ExtendedAttribute } from '../os/file-calls.js';
import { isFolder } from '../volume/modes.js';
import { isBelow } from '../volume/paths.js';
import { walk, type WalkOptions } from '../volume/walk.js';
import type { TreeNode } from '../volume/api/types.js';
import { digestOfAttributes } from './attributes.js';
import { splitPath, type Status } from './folder.js';

const NODE = 4;
const STACK = 3;
const ORIGIN_KEY = minorKey(NODE, STACK, 'origin');
const PATHS_KEY = minorKey(NODE, STACK, 'paths');

/** The plain folder that a store was imported from. `PlainOrigin` in format.proto describes the fields. */
export interface Origin {
  readonly path: string;
  readonly identity: string;
  readonly temporaryPrefix: string;
  readonly importing: boolean;
  readonly neglected: boolean;
  readonly repairs: number;
  readonly move?: { readonly from: Buffer; readonly to: Buffer; readonly inode: string };
  readonly untold: readonly string[];
}

/**
 * A plain file and its counterpart in the store, as they were when they last agreed. Comparing each with the baseline
 * tells which of them has changed. `PlainBaseline` in format.proto describes the fields.
 */
export interface Baseline {
  readonly plain: Status;
  readonly plainAttributes: Buffer;
  readonly digest: Buffer;
  readonly ino: number;
  readonly content: number;
  readonly attributes: Buffer;
  readonly mtime: Timestamp;
}

/** See `PlainPath` in format.proto. */
export interface PathRecord {
  readonly baseline?: Baseline;
  /** The baseline of a file that a write-back was about to rename to this path. */
  readonly coming?: Baseline;
}

const ORIGIN = segmentOf(messageCodec<Origin>('PlainOrigin', completeOrigin));
const PATH = messageCodec<PathRecord>('PlainPath', ({ baseline, coming }) => ({
  baseline: baseline && completeBaseline(baseline),
  coming: coming && completeBaseline(coming),
}));

function completeOrigin(origin: Origin): Origin {
  const { path, identity, temporaryPrefix, importing, neglected, repairs, move, untold } = origin;
  return { path, identity, temporaryPrefix, importing, neglected, repairs, move, untold };
}

/** The key is the folder, a NUL and the name, so that the names of one folder sort together. */
function keyOf(path: Name): string {
  return splitPath(path).join('\0');
}

/** The fields of a baseline that describe the counterpart in the store. */
export function storedFields(node: TreeNode): Pick<Baseline, 'ino' | 'content' | 'attributes' | 'mtime'> {
  const { ino = 0, content, mtime } = node;
  return { ino, content, mtime, attributes: digestOfAttributes(node, node.xattrs) };
}

/** The fields of a baseline that describe the plain file. */
export function plainFields(
  plain: Status,
  xattrs: readonly ExtendedAttribute[],
): Pick<Baseline, 'plain' | 'plainAttributes'> {
  return { plain, plainAttributes: digestOfAttributes(plain, xattrs) };
}

/** A decoded record inherits its absent fields, which a spread would miss. */
function completeBaseline({ plain, plainAttributes, digest, ino, content, attributes, mtime }: Baseline): Baseline {
  return { plain, plainAttributes, digest, ino, content, attributes, mtime };
}

/**
 * Marks the attributes in the store as the newer ones, so that a write-back sets them and no import overwrites them.
 */
export function withUnwrittenAttributes(baseline: Baseline): Baseline {
  return { ...baseline, attributes: NO_BYTES };
}

/** Whether a repair has lost the counterpart of a plain file, which must therefore be imported again. */
export function hasLostCounterpart(baseline: Baseline | undefined): boolean {
  return baseline?.ino === 0 && !isFolder(baseline.plain);
}

/** The store's records of its plain folder: the origin, and a baseline for each path. */
export class Records {
  private readonly paths: Directory<PathRecord>;

  constructor(private readonly volume: Pick<VolumeApi, 'records' | 'repairCount'>) {
    this.paths = volume.records.directory(PATHS_KEY, PATH);
  }

  get origin(): Origin | undefined {
    return this.volume.records.get(ORIGIN_KEY, ORIGIN);
  }

  /** Whether the store has had a repair that may have lost any plain file, and has not imported them all since. */
  get predateRepair(): boolean {
    const { origin } = this;
    return origin !== undefined && origin.repairs !== this.volume.repairCount;
  }

  /** Drops the records that damage has made unreadable. Their paths then count as never seen. */
  repair(): void {
    this.volume.records.repairDirectory(PATHS_KEY);
  }

  /** Commits the changes that `work` makes to the records, or none of them. */
  transact(work: () => void): void {
    this.volume.records.transact(work);
  }

  setOrigin(origin: Origin): void {
    this.volume.records.put(ORIGIN_KEY, ORIGIN, origin);
  }

  amend(changes: Partial<Origin>): void {
    const origin = { ...this.origin!, ...changes };
    if (JSON.stringify(origin) !== JSON.stringify(this.origin)) this.setOrigin(origin);
  }

  get(path: Name): PathRecord | undefined {
    return this.paths.get(keyOf(path));
  }

  set(path: Name, baseline: Baseline): void {
    this.paths.set(keyOf(path), { baseline });
  }

  /** Clears the inode in those baselines of a path for which `isLost` holds. See `hasLostCounterpart`. */
  markLost(path: Name, { baseline, coming }: PathRecord, isLost: (baseline: Baseline) => boolean): void {
    const marked = (one: Baseline | undefined): Baseline | undefined => (one && isLost(one) ? { ...one, ino: 0 } : one);
    const record = { baseline: marked(baseline), coming: marked(coming) };
    if (record.baseline !== baseline || record.coming !== coming) this.paths.set(keyOf(path), record);
  }

  /** Announces a file that is about to be renamed into place. */
  expect(path: Name, coming: Baseline): void {
    this.paths.set(keyOf(path), { baseline: this.get(path)?.baseline, coming });
  }

  children(folder: Name): Map<Name, PathRecord> {
    const prefix = `${folder}\0`;
    const children = new Map<Name, PathRecord>();
    for (const [key, record] of this.paths.entries(prefix)) {
      if (!key.startsWith(prefix)) break;
      if (key !== prefix) children.set(key.slice(prefix.length), record);
    }
    return children;
  }

  /** The records below a folder, each folder before its children. They are read lazily, so the caller may pause. */
  *below(folder: Name): Generator<[Name, PathRecord]> {
    const options: WalkOptions<PathRecord> = { children: ({ path }) => this.children(path), path: folder };
    for (const { parent, path, node } of walk({}, options)) if (parent) yield [path, node];
  }

  /** Forgets a path and all below it. */
  forget(path: Name): void {
    this.transact(() => {
      for (const [inner] of [...this.below(path)]) this.paths.delete(keyOf(inner));
      this.paths.delete(keyOf(path));
    });
  }

  move(from: Name, to: Name): void {
    const record = this.get(from);
    if (!record || isBelow(to, from)) return;
    this.transact(() => {
      const moved = [[from, record] as const, ...this.below(from)];
      this.forget(from);
      for (const [path, inner] of moved) this.paths.set(keyOf(to + path.slice(from.length)), inner);
    });
  }
}
