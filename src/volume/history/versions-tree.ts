import { hash } from 'node:crypto';
import type { NumberedVersion } from '../../archive/archives.js';
import { EMPTY } from '../../archive/contents.js';
import { YoreError } from '../../errors.js';
import { NO_BYTES } from '../../store/schema.js';
import type { Access } from './access.js';
import { now } from '../../os/clock.js';
import type { Attributes, Caller, Entry, Name, Timestamp } from '../file-system.js';
import type { AsOf } from '../records/name-logs.js';
import { blocksOf, isFile, isFolder, type Ownership, S_IFDIR, S_IFMT, S_IFREG } from '../modes.js';
import type { Archives } from '../../archive/archives.js';
import type { HistoryClock } from '../records/history-clock.js';
import type { NameLogs } from '../records/name-logs.js';
import type { Tags } from '../records/tags.js';
import type { NameLookup } from './name-lookup.js';
import type { TimeResolver } from './time-resolver.js';
import type { TreeReader } from './tree-reader.js';
import { isFolderHistory, type NameHistory } from './name-lookup.js';
import type { TreeNode } from './tree-reader.js';

/** Inode numbers under `.versions` begin here, far above any node number. */
export const FIRST_HISTORY_INODE = 2 ** 52;
const READ_AND_SEARCH = 0o555;
/** An old version is never setuid or setgid: it may be the very build whose flaw was repaired. */
const PLAIN_PERMISSIONS = 0o777;
/** Limits `TimeResolver`'s search during a lookup, since other requests wait meanwhile. */
const MOST_NAMES_SEARCHED = 5000;

type Item =
  /** The `.versions` of a live folder. */
  | { readonly kind: 'top'; readonly nameLog: AsOf; readonly folder: number }
  /** `.versions/NAME`, for a name in `nameLog`. */
  | { readonly kind: 'name'; readonly nameLog: AsOf; readonly name: Name }
  | { readonly kind: 'version'; readonly history: NameHistory; readonly archive: number; readonly number: number }
  /** `.versions/@TIME`, or anything below it. */
  | { readonly kind: 'past'; readonly node: TreeNode };

/** What the tree is read from. */
interface Sources {
  readonly nameLookup: NameLookup;
  readonly nameLogs: NameLogs;
  readonly archives: Archives;
  readonly trees: TreeReader;
  readonly tags: Tags;
  readonly timeResolver: TimeResolver;
  readonly clock: HistoryClock;
}

/** An inode under `.versions` that the driver holds `references` to. */
interface HistoryInode {
  readonly key: string;
  readonly parent: number;
  item: Item;
  references: number;
}

function versionKey(parent: number, archive: number, number: number): string {
  return `${parent}:${archive}:${number}`;
}

/** The properties that the kernel assumes never change for an inode under `.versions`. */
type Identity = Pick<TreeNode, 'mode' | 'content' | 'target'>;

const TAG_FOLDER: Identity = { mode: S_IFDIR, content: EMPTY, target: NO_BYTES };

/**
 * The key of a node below `@TIME`. It includes the node's identity, because what `@10m` shows changes as time passes,
 * and must then become another inode.
 */
function pastKey(parent: number, name: Name, { mode, content, target }: Identity): string {
  return `${parent}/${name}/${mode & S_IFMT}/${content}/${target.toString('latin1')}`;
}

/** Serves everything under `.versions`, as read-only inodes that exist in memory only while a driver refers to them. */
export class VersionsTree {
  private readonly inodes = new Map<number, HistoryInode>();

  constructor(
    private readonly sources: Sources,
    private readonly access: Access,
    private readonly isShared: boolean,
  ) {}

  /** The inode number of a live folder's `.versions`. */
  topOf(folder: number): number {
    return this.numberFor(`${folder}/`);
  }

  lookupTop(folder: number): Attributes {
    return this.takeReference(`${folder}/`, folder, {
      kind: 'top',
      nameLog: this.sources.nameLookup.ofFolder(folder),
      folder,
    });
  }

  lookup(parent: number, name: Name): Attributes | undefined {
    const { item } = this.get(parent);
    if (item.kind === 'past') return this.takePastReference(parent, name, this.sources.trees.child(item.node, name));
    const { history, inside } = this.open(parent);
    const child = inside && this.sources.nameLookup.ofName(inside, name);
    const version =
      history && !(child && isFolderHistory(history)) ? this.sources.nameLookup.find(history, name) : undefined;
    if (version && history?.versions) {
      const [archive, number] = [history.versions.node, version[0]];
      return this.takeReference(versionKey(parent, archive, number), parent, {
        kind: 'version',
        history,
        archive,
        number,
      });
    }
    if (child) return this.takeReference(`${parent}/${name}`, parent, { kind: 'name', nameLog: inside, name });
    if (!inside || !name.startsWith('@')) return undefined;
    const moment = this.sources.timeResolver.momentOf(name.slice(1), {
      folder: inside,
      mostNames: MOST_NAMES_SEARCHED,
    });
    if (moment === undefined) return undefined;
    const { trees } = this.sources;
    return this.takePastReference(
      parent,
      name,
      item.kind === 'top'
        ? trees.folderAt(item.folder, moment)
        : trees.nameLogAt(inside.node, Math.min(moment, inside.until)),
    );
  }

  forget(ino: number, count: number): void {
    const inode = this.inodes.get(ino);
    if (inode && (inode.references -= count) <= 0) this.inodes.delete(ino);
  }

  getattr(ino: number): Attributes {
    return this.attributesOf(ino, this.get(ino).item);
  }

  list(ino: number): Entry[] {
    const { item } = this.get(ino);
    const { history, inside } = this.open(ino);
    const entries: Entry[] = [
      { name: '.', ino, type: S_IFDIR },
      { name: '..', ino: this.get(ino).parent, type: S_IFDIR },
    ];
    if (history?.versions) {
      for (const version of this.sources.nameLookup.versions(history.versions)) {
        const key = versionKey(ino, history.versions.node, version[0]);
        entries.push({
          name: this.sources.nameLookup.listedName(history.name, version),
          ino: this.numberFor(key),
          type: S_IFREG,
        });
      }
    }
    if (inside) {
      for (const { name } of this.sources.nameLookup.listed(inside))
        entries.push({ name, ino: this.numberFor(`${ino}/${name}`), type: S_IFDIR });
    }
    const addPast = (name: Name, node: Identity): void =>
      void entries.push({ name, ino: this.numberFor(pastKey(ino, name, node)), type: node.mode & S_IFMT });
    if (item.kind === 'past')
      for (const [name, node] of this.sources.trees.children(item.node))
        if (node.dropped !== 'surely') addPast(name, node);
    for (const { name } of item.kind === 'top' ? this.sources.tags.list() : []) {
      if (inside && !this.sources.nameLookup.ofName(inside, `@${name}`)) addPast(`@${name}`, TAG_FOLDER);
    }
    return entries;
  }

  /** The content of a version, for a caller who may read it. */
  content(ino: number, caller: Caller): number {
    const { item } = this.get(ino);
    const found =
      item.kind === 'version' ? { ...item.history, version: this.versionOf(item)[1] } : this.pastNode(ino)?.origin;
    if (!found?.version) throw new YoreError('EISDIR');
    if (!this.access.mayRead(caller, found.nameLog, found.name, found.version)) throw new YoreError('EACCES');
    return found.version.content;
  }

  /** The past node that an inode below `@TIME` shows. */
  pastNode(ino: number): TreeNode | undefined {
    const { item } = this.get(ino);
    return item.kind === 'past' ? item.node : undefined;
  }

  private takePastReference(parent: number, name: Name, node: TreeNode | undefined): Attributes | undefined {
    return node && node.dropped !== 'surely'
      ? this.takeReference(pastKey(parent, name, node), parent, { kind: 'past', node })
      : undefined;
  }

  /**
   * The mode and owner to show. On a shared mount, a folder that is private now hides its past names from other users.
   */
  private shownOwnership(node: TreeNode): Ownership {
    if (!isFolder(node)) return { ...node, mode: node.mode & (S_IFMT | PLAIN_PERMISSIONS) };
    const present = this.isShared && node.past ? this.sources.nameLogs.get(node.past.nameLog) : node;
    return { ...present, mode: node.mode & (present.mode | ~0o077) };
  }

  /** What a folder under `.versions` lists now: the versions of a name, the names in a name log, or both. */
  private open(ino: number): { history?: NameHistory; inside?: AsOf } {
    const { item } = this.get(ino);
    if (item.kind === 'version') throw new YoreError('ENOTDIR');
    if (item.kind === 'past') return {};
    if (item.kind === 'top') return { inside: item.nameLog };
    const history = this.sources.nameLookup.ofName(item.nameLog, item.name);
    return { history, inside: history?.inside };
  }

  private versionOf({ archive, number }: Item & { kind: 'version' }): NumberedVersion {
    const version = this.sources.archives.get(archive, number);
    if (!version) throw new YoreError('ENOENT');
    return [number, version];
  }

  private attributesOf(ino: number, item: Item): Attributes {
    const make = ({ mode, uid, gid }: Ownership, time: Timestamp, size = 0, holes = 0): Attributes => {
      return {
        ino,
        mode,
        nlink: 1,
        uid,
        gid,
        rdev: 0,
        size,
        blocks: blocksOf(size - holes),
        atime: time,
        mtime: time,
        ctime: time,
      };
    };
    if (item.kind === 'past') {
      const { node } = item;
      const { contents } = this.sources.archives;
      const { data, tally } = contents.get(contents.evicted.successorOf(node.content));
      return {
        ...make(this.shownOwnership(node), node.mtime, isFile(node) ? data.length : node.target.length, tally.holes),
        rdev: node.rdev,
      };
    }
    if (item.kind === 'version') {
      const [, version] = this.versionOf(item);
      const { data, tally } = this.sources.archives.contents.get(version.content);
      return make(
        { ...version, mode: S_IFREG | (version.mode & PLAIN_PERMISSIONS) },
        this.sources.clock.timestampOf(version.time),
        data.length,
        tally.holes,
      );
    }
    const history = item.kind === 'name' ? this.sources.nameLookup.ofName(item.nameLog, item.name) : undefined;
    const folder = this.sources.nameLogs.get((history?.inside ?? item.nameLog).node);
    const latest = history?.versions && this.sources.archives.latest(history.versions.node, history.versions.until);
    return make(
      { ...folder, mode: S_IFDIR | (folder.mode & READ_AND_SEARCH) },
      latest ? this.sources.clock.timestampOf(latest[1].time) : now(),
    );
  }

  private get(ino: number): HistoryInode {
    const inode = this.inodes.get(ino);
    if (!inode) throw new YoreError('ESTALE');
    return inode;
  }

  private takeReference(key: string, parent: number, item: Item): Attributes {
    const ino = this.numberFor(key);
    const attributes = this.attributesOf(ino, item);
    this.inodes.set(ino, { key, parent, item, references: (this.inodes.get(ino)?.references ?? 0) + 1 });
    return attributes;
  }

  /**
   * The inode number for a key: its hash, so that it is the same every time, or the next free number after a collision.
   */
  private numberFor(key: string): number {
    let ino = FIRST_HISTORY_INODE + Number.parseInt(hash('sha256', key).slice(0, 12), 16);
    while ((this.inodes.get(ino)?.key ?? key) !== key) ino++;
    return ino;
  }
}
