import { hash } from 'node:crypto';
import type { Archives, NumberedVersion } from '../archive/archives.js';
import { YoreError } from '../errors.js';
import type { Access } from './access.js';
import { now, timestampOf } from './clock.js';
import type { Attributes, Caller, Entry, Name, Timestamp } from './file-system.js';
import type { AsOf, Ledgers } from './ledgers.js';
import { blocksOf, type Ownership, S_IFDIR, S_IFREG } from './modes.js';
import { isFolderHistory, type NameHistory, type Past } from './past.js';
import { versionName } from './version-names.js';

/** History's inode numbers begin here, far above any node's. */
export const FIRST_HISTORY_INODE = 2 ** 52;
const READ_AND_SEARCH = 0o555;
/** An old version is never setuid or setgid: it may be the very build whose flaw was mended. */
const PLAIN_PERMISSIONS = 0o777;

type Item =
  /** The `.versions` of a live folder. */
  | { readonly kind: 'top'; readonly ledger: AsOf }
  /** `.versions/NAME`, for a name in `ledger`. */
  | { readonly kind: 'name'; readonly ledger: AsOf; readonly name: Name }
  | { readonly kind: 'version'; readonly history: NameHistory; readonly archive: number; readonly number: number };

interface Known {
  readonly key: string;
  readonly parent: number;
  item: Item;
  references: number;
}

function versionKey(parent: number, archive: number, number: number): string {
  return `${parent}:${archive}:${number}`;
}

/** What lies under `.versions`, as read-only inodes that exist while a driver refers to them. */
export class VersionsTree {
  private readonly known = new Map<number, Known>();

  constructor(
    private readonly past: Past,
    private readonly ledgers: Ledgers,
    private readonly archives: Archives,
    private readonly access: Access,
  ) {}

  /** The inode number of a live folder's `.versions`. */
  topOf(folder: number): number {
    return this.numberFor(`${folder}/`);
  }

  lookupTop(folder: number): Attributes {
    return this.refer(`${folder}/`, folder, { kind: 'top', ledger: this.past.ofFolder(folder) });
  }

  lookup(parent: number, name: Name): Attributes | undefined {
    const { history, inside } = this.open(parent);
    const child = inside && this.past.ofName(inside, name);
    const version = history && !(child && isFolderHistory(history)) ? this.past.find(history, name) : undefined;
    if (version && history?.versions) {
      const [archive, number] = [history.versions.node, version[0]];
      return this.refer(versionKey(parent, archive, number), parent, { kind: 'version', history, archive, number });
    }
    return child && this.refer(`${parent}/${name}`, parent, { kind: 'name', ledger: inside, name });
  }

  forget(ino: number, count: number): void {
    const known = this.known.get(ino);
    if (known && (known.references -= count) <= 0) this.known.delete(ino);
  }

  getattr(ino: number): Attributes {
    return this.attributesOf(ino, this.get(ino).item);
  }

  list(ino: number): Entry[] {
    const { history, inside } = this.open(ino);
    const entries: Entry[] = [
      { name: '.', ino, type: S_IFDIR },
      { name: '..', ino: this.get(ino).parent, type: S_IFDIR },
    ];
    if (history?.versions) {
      for (const version of this.past.versions(history.versions)) {
        const key = versionKey(ino, history.versions.node, version[0]);
        entries.push({ name: versionName(history.name, version), ino: this.numberFor(key), type: S_IFREG });
      }
    }
    if (inside) {
      for (const { name } of this.past.listed(inside))
        entries.push({ name, ino: this.numberFor(`${ino}/${name}`), type: S_IFDIR });
    }
    return entries;
  }

  /** The content of a version, for a caller who may read it. */
  content(ino: number, caller: Caller): number {
    const { item } = this.get(ino);
    if (item.kind !== 'version') throw new YoreError('EISDIR');
    const [, version] = this.versionOf(item);
    if (!this.access.mayRead(caller, item.history.ledger, item.history.name, version)) throw new YoreError('EACCES');
    return version.content;
  }

  /** What a folder of history holds at this moment. */
  private open(ino: number): { history?: NameHistory; inside?: AsOf } {
    const { item } = this.get(ino);
    if (item.kind === 'version') throw new YoreError('ENOTDIR');
    if (item.kind === 'top') return { inside: item.ledger };
    const history = this.past.ofName(item.ledger, item.name);
    return { history, inside: history?.inside };
  }

  private versionOf({ archive, number }: Item & { kind: 'version' }): NumberedVersion {
    const version = this.archives.get(archive, number);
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
    if (item.kind === 'version') {
      const [, version] = this.versionOf(item);
      const { data, tally } = this.archives.contents.get(version.content);
      return make(
        { ...version, mode: S_IFREG | (version.mode & PLAIN_PERMISSIONS) },
        timestampOf(version.time),
        data.length,
        tally.holes,
      );
    }
    const history = item.kind === 'name' ? this.past.ofName(item.ledger, item.name) : undefined;
    const guard = this.ledgers.get((history?.inside ?? item.ledger).node);
    const latest = history?.versions && this.archives.latest(history.versions.node, history.versions.until);
    return make(
      { ...guard, mode: S_IFDIR | (guard.mode & READ_AND_SEARCH) },
      latest ? timestampOf(latest[1].time) : now(),
    );
  }

  private get(ino: number): Known {
    const known = this.known.get(ino);
    if (!known) throw new YoreError('ESTALE');
    return known;
  }

  private refer(key: string, parent: number, item: Item): Attributes {
    const ino = this.numberFor(key);
    const attributes = this.attributesOf(ino, item);
    this.known.set(ino, { key, parent, item, references: (this.known.get(ino)?.references ?? 0) + 1 });
    return attributes;
  }

  /** A number comes from the item's path, so it is the same every time, unless another item in use has it already. */
  private numberFor(key: string): number {
    let ino = FIRST_HISTORY_INODE + Number.parseInt(hash('sha256', key).slice(0, 12), 16);
    while ((this.known.get(ino)?.key ?? key) !== key) ino++;
    return ino;
  }
}
