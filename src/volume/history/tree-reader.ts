import type { Archives, Version } from '../../archive/archives.js';
import { EMPTY } from '../../archive/contents.js';
import { type Name, ROOT_INODE, type Timestamp } from '../file-system.js';
import type { HistoryClock } from '../records/history-clock.js';
import type { Inodes } from '../records/inodes.js';
import type { ExtendedAttribute } from '../../os/file-calls.js';
import type { NameLogs, NameState } from '../records/name-logs.js';
import { isFile, isFolder, type Ownership } from '../modes.js';
import { isFolderHistory, type NameLookup } from './name-lookup.js';
import { namesIn } from '../paths.js';
import type { Tags } from '../records/tags.js';

/** A file, folder, link or special file, as it is or as it was at some moment. */
export interface TreeNode extends Ownership {
  readonly rdev: number;
  readonly target: Buffer;
  readonly xattrs: readonly ExtendedAttribute[];
  readonly mtime: Timestamp;
  readonly content: number;
  /** Only in the live tree. */
  readonly ino?: number;
  /** Only in the past: where the name was, and for a file, the version that it showed. */
  readonly origin?: { readonly nameLog: number; readonly name: Name; readonly version?: Version };
  /**
   * For a file in the past. `surely`: its version of that moment is no longer kept. `perhaps`: the version after the
   * one shown was dropped, and may have been the current one at that moment.
   */
  readonly dropped?: 'surely' | 'perhaps';
  /** Only for a folder in the past. */
  readonly past?: { readonly nameLog: number; readonly moment: number };
}

/** A node of the live tree. */
export interface LiveNode extends TreeNode {
  readonly ino: number;
  readonly nlink: number;
  readonly ctime: Timestamp;
  /** Whether its content has been closed or synced, but is no version yet. */
  readonly unversioned: boolean;
}

/**
 * Reads the live tree, and the tree of any past moment, through one interface. Past trees lack files without history.
 */
export class TreeReader {
  constructor(
    private readonly inodes: Inodes,
    private readonly nameLogs: NameLogs,
    private readonly archives: Archives,
    private readonly nameLookup: NameLookup,
    private readonly tags: Tags,
    private readonly clock: HistoryClock,
  ) {}

  /** The node at a path at `moment`. With no moment, the live node, with its committed content. */
  find(path: Name, moment?: number): TreeNode | undefined {
    const root = moment === undefined ? this.live(ROOT_INODE) : this.nameLogAt(this.nameLogs.of(ROOT_INODE), moment);
    return namesIn(path).reduce<TreeNode | undefined>((folder, name) => folder && this.child(folder, name), root);
  }

  /**
   * Like `find`, but follows renames. If nothing had the path at `moment`, takes the file or folder that has it now or
   * had it last, and returns that as it was at `moment`, under whatever name.
   */
  trace(path: Name, moment: number): TreeNode | undefined {
    const found = this.find(path, moment);
    if (found) return found;
    const live = this.find(path);
    if (live?.ino && isFolder(live)) return this.traceFolder(this.nameLogs.of(live.ino), moment);
    const names = namesIn(path);
    const name = names.pop()!;
    if (live) return this.traceFile(this.nameLogs.of(this.find(names.join('/'))!.ino!), name, moment);
    const folder = this.nameLookup.inside(names);
    const history = folder && moment <= folder.until ? this.nameLookup.ofName(folder, name) : undefined;
    if (!history) return undefined;
    if (!isFolderHistory(history)) return this.traceFile(history.nameLog, name, moment);
    return moment < history.inside!.until ? this.traceFolder(history.inside!.node, moment) : undefined;
  }

  /** A live folder as it was at `moment`. */
  folderAt(ino: number, moment: number): TreeNode {
    const found = this.find(this.inodes.pathOf(ino), moment);
    return found?.past ? found : this.nameLogAt(this.nameLogs.of(ino), moment);
  }

  /** A name log's folder as it was, with the mode and owner that it last had. */
  nameLogAt(nameLog: number, moment: number): TreeNode {
    const mtime = this.clock.timestampOf(moment);
    return {
      ...ownershipOf(this.nameLogs.get(nameLog)),
      rdev: 0,
      target: Buffer.alloc(0),
      xattrs: [],
      mtime,
      content: EMPTY,
      past: { nameLog, moment },
    };
  }

  child({ ino, past, mode }: TreeNode, name: Name): TreeNode | undefined {
    if (past) return this.nodeOf(past.nameLog, name, this.nameLogs.state(past.nameLog, name, past.moment), past.moment);
    const entry = ino && isFolder({ mode }) ? this.inodes.at({ folder: ino, name }) : undefined;
    return entry && this.live(entry.ino);
  }

  /** In the order of their names. */
  *children({ ino, past, mode }: TreeNode): Generator<[Name, TreeNode]> {
    if (ino && isFolder({ mode }))
      for (const [name, entry] of this.inodes.entries(ino).entries()) yield [name, this.live(entry.ino)];
    if (!past) return;
    for (const [name, state] of this.nameLogs.states({ node: past.nameLog, until: past.moment })) {
      const node = this.nodeOf(past.nameLog, name, state, past.moment);
      if (node) yield [name, node];
    }
  }

  live(ino: number): LiveNode {
    const { mode, uid, gid, rdev, target, xattrs, mtime, content, nlink, ctime, unversioned } = this.inodes.get(ino);
    return { mode, uid, gid, rdev, target, xattrs, mtime, content, ino, nlink, ctime, unversioned };
  }

  private traceFolder(nameLog: number, moment: number): TreeNode | undefined {
    const folder = this.nameLogAt(nameLog, moment);
    return this.children(folder).next().done ? undefined : folder;
  }

  private traceFile(nameLog: number, name: Name, moment: number): TreeNode | undefined {
    let state = this.nameLogs.state(nameLog, name, moment);
    // A name that was used and deleted by then has nothing to trace. An unused one may have got a history by a rename.
    if (state.gone && !state.archive)
      for (const [, later] of this.nameLogs.changes(nameLog, name, moment)) if (!later.gone) state = later;
    const node = this.nodeOf(nameLog, name, state, moment);
    return node && isFile(node) && node.dropped !== 'surely'
      ? { ...node, ...ownershipOf(node.origin?.version ?? node) }
      : undefined;
  }

  private nodeOf(nameLog: number, name: Name, state: NameState, moment: number): TreeNode | undefined {
    if (state.gone) return undefined;
    const { mode, uid, gid, rdev, target, xattrs } = state;
    const node = { mode, uid, gid, rdev, target, xattrs, content: EMPTY, origin: { nameLog, name } };
    const found = isFile(state) ? this.archives.latest(state.archive, moment) : undefined;
    if (!found) {
      const mtime = this.clock.timestampOf(this.nameLogs.changedAt(nameLog, name, moment));
      return {
        ...node,
        mtime,
        past: isFolder(state) ? { nameLog: state.nameLog, moment } : undefined,
        dropped: isFile(state) ? 'surely' : undefined,
      };
    }
    const [number, version] = found;
    const isGap =
      number < this.archives.lastNumber(state.archive) &&
      !this.archives.get(state.archive, number + 1) &&
      !this.tags.isAt(moment);
    const mtime = version.mtime ?? this.clock.timestampOf(version.time);
    return {
      ...node,
      mtime,
      content: version.content,
      origin: { nameLog, name, version },
      dropped: isGap ? 'perhaps' : undefined,
    };
  }
}

function ownershipOf({ mode, uid, gid }: Ownership): Ownership {
  return { mode, uid, gid };
}
