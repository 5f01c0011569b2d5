import fs from 'node:fs';
import path from 'node:path';
import { LRUCache } from 'lru-cache';
import { type Disk, replaceFile } from '../disk.js';
import { readUnlessFailing, withOpenFile } from './chunks.js';
import { type Extent, Group, isCoverable, PREFIX_BYTES } from './group.js';

export const PARITY_FOLDER = 'parity';
const POOL_NAME = /^pool-(\d+)$/;
const EXTENT_NAME = /^(files|db)-(.+)-(\d+)-(\d+)$/;
const MOST_HEADER_BYTES = 1024 * 1024;
const CACHED_HEADERS = 16;

/** A file in `parity/`. It holds the group of one extent, or of several small files, which is called a pool. */
export interface GroupFile {
  readonly name: string;
  readonly isPool: boolean;
  /** Empty for a pool whose header cannot be read. */
  readonly extents: readonly Extent[];
  /** Set once the file itself is known to be damaged, so that the next update writes it again. */
  isDamaged: boolean;
}

/** A group of one extent is named for it, so that a listing of the folder tells what is covered. */
export function nameOfGroup({ file, start, end }: Extent): string {
  return `${file.replace('/', '-')}-${start}-${end}`;
}

function extentNamed(name: string): Extent | undefined {
  const [, folder, base, start, end] = EXTENT_NAME.exec(name) ?? [];
  const file = `${folder}/${base}`;
  return isCoverable(file) ? { file, start: Number(start), end: Number(end) } : undefined;
}

function readHeader(file: string): Group | undefined {
  return withOpenFile(file, (fd) => {
    const start = (length: number): Buffer => {
      const bytes = Buffer.allocUnsafe(length);
      return bytes.subarray(0, readUnlessFailing(fd, bytes, 0) ?? 0);
    };
    return Group.parse(start(Math.min(MOST_HEADER_BYTES, Group.headerBytes(start(PREFIX_BYTES)))));
  });
}

/** The groups in a store's `parity/` folder, and which files each covers. */
export class Catalog {
  readonly folder: string;
  private readonly byName = new Map<string, GroupFile>();
  private readonly byFile = new Map<string, GroupFile[]>();
  private readonly coveredEnds = new Map<string, number>();
  private readonly poolSet = new Set<GroupFile>();
  private readonly headers = new LRUCache<GroupFile, Group>({ max: CACHED_HEADERS });
  private readonly sizes = new WeakMap<GroupFile, number>();
  private lastPool = 0;

  constructor(
    store: string,
    private readonly disk: Disk,
  ) {
    this.folder = path.join(store, PARITY_FOLDER);
  }

  /** Reads the groups from the folder afresh. */
  load(): void {
    for (const known of [this.byName, this.byFile, this.coveredEnds, this.poolSet, this.headers]) known.clear();
    for (const name of this.namesOnDisk()) {
      const [pool, extent] = [POOL_NAME.exec(name)?.[1], extentNamed(name)];
      if (extent) this.enter({ name, isPool: false, extents: [extent], isDamaged: false });
      if (pool === undefined) continue;
      this.lastPool = Math.max(this.lastPool, Number(pool));
      const header = readHeader(path.join(this.folder, name));
      this.enter({ name, isPool: true, extents: header?.extents ?? [], isDamaged: !header });
    }
  }

  all(): GroupFile[] {
    return [...this.byName.values()];
  }

  pools(): GroupFile[] {
    return [...this.poolSet];
  }

  named(name: string): GroupFile | undefined {
    return this.byName.get(name);
  }

  covering(file: string): readonly GroupFile[] {
    return this.byFile.get(file) ?? [];
  }

  coveredFiles(): string[] {
    return [...this.byFile.keys()];
  }

  /** Where the last covered extent of a file ends. */
  coveredBytes(file: string): number {
    return this.coveredEnds.get(file) ?? 0;
  }

  pathOf({ name }: GroupFile): string {
    return path.join(this.folder, name);
  }

  /** Returns undefined, and marks the group as damaged, if its header cannot be read. */
  header(group: GroupFile): Group | undefined {
    const header = this.headers.get(group) ?? readHeader(this.pathOf(group));
    if (header) this.headers.set(group, header);
    else group.isDamaged = true;
    return header;
  }

  /** Bytes that the groups take on the disk. */
  storedBytes(): number {
    let total = 0;
    for (const group of this.byName.values()) {
      if (!this.sizes.has(group))
        this.sizes.set(group, (fs.statSync(this.pathOf(group), { throwIfNoEntry: false })?.blocks ?? 0) * 512);
      total += this.sizes.get(group)!;
    }
    return total;
  }

  /** Stores a group durably, in place of any that has its name. */
  async add(extents: readonly Extent[], isPool: boolean, bytes: Buffer): Promise<void> {
    if (this.disk.makeFolder(this.folder)) await this.disk.syncPath(path.dirname(this.folder));
    const name = isPool ? `pool-${++this.lastPool}` : nameOfGroup(extents[0]!);
    const group = { name, isPool, extents, isDamaged: false };
    await replaceFile(this.disk, this.pathOf(group), bytes);
    // Listed before the sync, which can fail: the catalog must know every group on the disk, to remove it in time.
    this.forget(this.byName.get(name));
    this.enter(group);
    await this.disk.syncPath(this.folder);
  }

  /** Removes groups durably. One whose removal fails is still known afterwards. */
  async remove(groups: readonly GroupFile[]): Promise<void> {
    for (const group of groups) {
      this.forget(group);
      await this.disk.remove(this.pathOf(group)).catch((error: unknown) => {
        this.enter(group);
        throw error;
      });
    }
    if (groups.length > 0 && fs.existsSync(this.folder)) await this.disk.syncPath(this.folder);
  }

  /** Removes the temporary files of interrupted writes, and marks the groups whose files have gone as damaged. */
  async reconcile(): Promise<void> {
    const names = new Set(this.namesOnDisk());
    for (const group of this.byName.values()) group.isDamaged ||= !names.has(group.name);
    for (const name of names) if (name.endsWith('.new')) await this.disk.remove(path.join(this.folder, name));
  }

  private namesOnDisk(): string[] {
    return fs.existsSync(this.folder) ? fs.readdirSync(this.folder) : [];
  }

  private enter(group: GroupFile): void {
    this.byName.set(group.name, group);
    if (group.isPool) this.poolSet.add(group);
    for (const { file, end } of group.extents) {
      if (!this.byFile.get(file)?.push(group)) this.byFile.set(file, [group]);
      this.coveredEnds.set(file, Math.max(end, this.coveredBytes(file)));
    }
  }

  private forget(group: GroupFile | undefined): void {
    if (!group) return;
    this.byName.delete(group.name);
    this.poolSet.delete(group);
    this.headers.delete(group);
    for (const { file } of group.extents) {
      const others = this.covering(file).filter((other) => other !== group);
      this.byFile.delete(file);
      this.coveredEnds.delete(file);
      if (others.length > 0) this.byFile.set(file, others);
      for (const { extents } of others) {
        const { end } = extents.find((extent) => extent.file === file)!;
        this.coveredEnds.set(file, Math.max(end, this.coveredBytes(file)));
      }
    }
  }
}
