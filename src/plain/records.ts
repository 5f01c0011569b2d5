import { Directory } from '../store/directory.js';
import { minorKey } from '../store/keys.js';
import { repairDirectory } from '../store/repair/directory.js';
import { segmentOf } from '../store/minor.js';
import { messageCodec, NO_BYTES } from '../store/schema.js';
import type { Store } from '../store/store.js';
import type { Name, Timestamp } from '../volume/file-system.js';
import type { ExtendedAttribute } from '../os/file-calls.js';
import { isFolder } from '../volume/modes.js';
import { isBelow, joinPath } from '../volume/paths.js';
import type { TreeNode } from '../volume/api/types.js';
import { digestOfAttributes } from './attributes.js';
import { splitPath, type Status } from './folder.js';

const NODE = 4;
const STACK = 3;
const ORIGIN_KEY = minorKey(NODE, STACK, 'origin');
const PATHS_KEY = minorKey(NODE, STACK, 'paths');

/** See `PlainOrigin` in format.proto. */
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

/** See `PlainPair` in format.proto. */
export interface Pair {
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
  readonly pair?: Pair;
  readonly coming?: Pair;
}

const ORIGIN = segmentOf(messageCodec<Origin>('PlainOrigin', completeOrigin));
const PATH = messageCodec<PathRecord>('PlainPath', ({ pair, coming }) => ({
  pair: pair && completePair(pair),
  coming: coming && completePair(coming),
}));

function completeOrigin(origin: Origin): Origin {
  const { path, identity, temporaryPrefix, importing, neglected, repairs, move, untold } = origin;
  return { path, identity, temporaryPrefix, importing, neglected, repairs, move, untold };
}

/** The names of one folder lie together. */
function keyOf(path: Name): string {
  return splitPath(path).join('\0');
}

/** What a pair says of the store's side. */
export function storedSide(node: TreeNode): Pick<Pair, 'ino' | 'content' | 'attributes' | 'mtime'> {
  const { ino = 0, content, mtime } = node;
  return { ino, content, mtime, attributes: digestOfAttributes(node, node.xattrs) };
}

export function plainSide(
  plain: Status,
  xattrs: readonly ExtendedAttribute[],
): Pick<Pair, 'plain' | 'plainAttributes'> {
  return { plain, plainAttributes: digestOfAttributes(plain, xattrs) };
}

/** A decoded record inherits its absent fields, which a spread would miss. */
function completePair({ plain, plainAttributes, digest, ino, content, attributes, mtime }: Pair): Pair {
  return { plain, plainAttributes, digest, ino, content, attributes, mtime };
}

/** A pair by which the attributes in the store count as the newer ones, whatever the plain file's are. */
export function withStoreAhead(pair: Pair): Pair {
  return { ...pair, attributes: NO_BYTES };
}

/** Whether a repair has lost the counterpart of a plain file, which must therefore be taken in again. */
export function isOrphan(pair: Pair | undefined): boolean {
  return pair?.ino === 0 && !isFolder(pair.plain);
}

/** Which plain folder a store was imported from, and what each path there was when the two last agreed on it. */
export class Records {
  private readonly paths: Directory<PathRecord>;

  constructor(private readonly store: Store) {
    this.paths = new Directory(store, PATHS_KEY, PATH);
  }

  get origin(): Origin | undefined {
    return this.store.get(ORIGIN_KEY, ORIGIN);
  }

  /** Whether the store has had a repair that may have lost any plain file, and has not taken them all in since. */
  get predateRepair(): boolean {
    const { origin } = this;
    return origin !== undefined && origin.repairs !== this.store.counter('repairs');
  }

  /** Drops the records that damage has taken. Their paths then count as never seen. */
  repair(): void {
    repairDirectory(this.store, PATHS_KEY);
  }

  setOrigin(origin: Origin): void {
    this.store.put(ORIGIN_KEY, ORIGIN, origin);
  }

  amend(changes: Partial<Origin>): void {
    const origin = { ...this.origin!, ...changes };
    if (JSON.stringify(origin) !== JSON.stringify(this.origin)) this.setOrigin(origin);
  }

  get(path: Name): PathRecord | undefined {
    return this.paths.get(keyOf(path));
  }

  set(path: Name, pair: Pair): void {
    this.paths.set(keyOf(path), { pair });
  }

  /** Takes the inode from those pairs of a path whose counterparts a repair is about to give up. See `isOrphan`. */
  orphan(path: Name, { pair, coming }: PathRecord, isLost: (pair: Pair) => boolean): void {
    const marked = (one: Pair | undefined): Pair | undefined => (one && isLost(one) ? { ...one, ino: 0 } : one);
    const record = { pair: marked(pair), coming: marked(coming) };
    if (record.pair !== pair || record.coming !== coming) this.paths.set(keyOf(path), record);
  }

  /** Announces a file that is about to be renamed into place. */
  expect(path: Name, coming: Pair): void {
    this.paths.set(keyOf(path), { pair: this.get(path)?.pair, coming });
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

  /** Everything below a folder, each folder before what it holds. */
  *below(folder: Name): Generator<[Name, PathRecord]> {
    for (const [name, record] of this.children(folder)) {
      yield [joinPath(folder, name), record];
      yield* this.below(joinPath(folder, name));
    }
  }

  /** Forgets a path and all below it. */
  forget(path: Name): void {
    this.store.transact(() => {
      for (const [inner] of [...this.below(path)]) this.paths.delete(keyOf(inner));
      this.paths.delete(keyOf(path));
    });
  }

  move(from: Name, to: Name): void {
    const record = this.get(from);
    if (!record || isBelow(to, from)) return;
    this.store.transact(() => {
      const moved = [[from, record] as const, ...this.below(from)];
      this.forget(from);
      for (const [path, inner] of moved) this.paths.set(keyOf(to + path.slice(from.length)), inner);
    });
  }
}
