import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { damageIn } from '../archive/verifier.js';
import type { Progress } from '../async/progress.js';
import { codeOf } from '../errors.js';
import { makeSpecial, syncFileSystemOf, unless } from '../os/file-calls.js';
import { type Catalog, retryAfterCollection } from '../remote/catalog.js';
import { type FoundFolder, hardLinksIn, isPresentAt } from '../remote/folder-lookup.js';
import { isDelta } from '../remote/format/blobs.js';
import { local } from '../remote/format/owners.js';
import {
  type Blob,
  checkedName,
  completeUpdate,
  keyOf,
  shapeOf,
  UPDATE,
  type Update,
} from '../remote/format/records.js';
import { contentOf } from '../remote/format/siblings.js';
import type { ImageNode } from '../remote/image-tree.js';
import { DamagedBlocks } from '../remote/index/damaged-blocks.js';
import { packOrderKey } from '../remote/index/pack-order.js';
import type { Table } from '../remote/index/table.js';
import { numberKey } from '../store/keys.js';
import { decode, NO_BYTES } from '../store/schema.js';
import type { Exclusion } from '../volume/api/listings.js';
import type { Name } from '../volume/file-system.js';
import { isGitLock } from '../volume/git-files.js';
import { isFile, isFolder, isSymlink, S_IFMT } from '../volume/modes.js';
import { bytesOf, joinPath } from '../volume/paths.js';
import { type Visit, walkInSlices } from '../volume/walk.js';
import { applyAttributes } from './attributes.js';
import { FolderCursor } from './folder-cursor.js';
import { type Folder, splitPath } from './folder.js';
import { reasonOf } from './report.js';
import { writeAll } from './streams.js';

/** Errors that concern one name. Any other, such as a full disk or an unreachable remote, ends the restore. */
const ERRORS_OF_ONE_NAME =
  'EACCES EEXIST EFBIG EILSEQ EINVAL ELOOP ENAMETOOLONG ENOENT ENOSYS ENOTDIR ENOTSUP EPERM EXDEV'.split(' ');
/** For progress: making a file takes about as long as writing this much. */
const FILE_COST_BYTES = 16 * 1024;
const BLANK_UPDATE = completeUpdate(decode(UPDATE, NO_BYTES));

export interface Missing {
  readonly path: Name;
  readonly problem: string;
  /** Whether damage to the remote is the cause. */
  readonly isDamage: boolean;
}

export interface RemoteRestoreSettings {
  /** What to leave out. Its paths count from the restored folder. */
  readonly exclusion?: Exclusion;
  readonly progress?: Progress;
}

/** Its paths count from the restored folder. */
export interface RemoteRestoreReport {
  /** Everything but folders. */
  files: number;
  folders: number;
  bytes: number;
  readonly missing: Missing[];
  /** Files whose version of that moment may have been dropped, so that an earlier one stands in. */
  readonly approximate: Name[];
  /** How many names lack an owner, a mode or an extended attribute that could not be set. */
  incomplete: number;
}

/**
 * Writes a folder from a remote into an empty plain folder. It makes the folders first, and then the files in the order
 * in which their contents lie on the remote. What waits for its turn is kept in the catalog's index, as an `Update`.
 *
 * Nothing is replaced and no symbolic link is followed, and a file gets its name only once it is whole.
 */
export class RemoteRestore {
  private readonly report: RemoteRestoreReport = {
    files: 0,
    folders: 0,
    bytes: 0,
    missing: [],
    approximate: [],
    incomplete: 0,
  };
  /** In pack order. */
  private readonly files: Table<Update>;
  /** The further names of files with hard links. The `target` of each is the path of the file's first name. */
  private readonly links: Table<Update>;
  /** Inner folders first, since a folder's mode may shut its owner out. */
  private readonly folders: Table<Update>;
  private readonly damagedBlocks: DamagedBlocks;
  private readonly temporaryName = `.yore-${randomBytes(6).toString('hex')}.tmp`;
  private unfinishedFile: Buffer | undefined;
  private plannedCount = 0;
  private totalCost = 0;
  private doneCost = 0;

  constructor(
    private readonly catalog: Catalog,
    private readonly found: FoundFolder,
    private readonly options: RemoteRestoreSettings = {},
  ) {
    const { index } = catalog;
    [this.files, this.links, this.folders] = [index.table(UPDATE), index.table(UPDATE), index.table(UPDATE)];
    this.damagedBlocks = new DamagedBlocks(catalog.remote.packs);
  }

  /** Tells what `run` would write. It reads no content, so it does not see damage to packs. */
  async preview(onPath: (path: Name, isFolder: boolean) => void): Promise<RemoteRestoreReport> {
    for await (const visit of this.soundVisits()) {
      const { state, content } = visit.node;
      if (!visit.parent || visit.isLeaving) continue;
      onPath(visit.path, isFolder(state));
      this.report[isFolder(state) ? 'folders' : 'files']++;
      this.report.bytes += this.sizeOf(content);
    }
    return this.report;
  }

  /** On return, all that was written is on the disk. */
  async run(root: Folder): Promise<RemoteRestoreReport> {
    const cursor = new FolderCursor(root);
    try {
      await this.makeFolders(cursor);
      for await (const file of this.files.values()) await this.guard(keyOf(file.path), () => this.write(cursor, file));
      const unwritten = new Set(this.report.missing.map(({ path }) => path));
      for await (const file of this.links.values())
        if (unwritten.has(keyOf(file.target)) || !(await this.link(root, cursor, file)))
          await this.guard(keyOf(file.path), () => this.write(cursor, file));
      // The top's own mode may forbid opening it later.
      const top = fs.openSync(root.at('.'), 'r');
      try {
        for await (const folder of this.folders.values())
          await this.guard(keyOf(folder.path), () => this.setAttributes(cursor.open(keyOf(folder.path)), '.', folder));
        syncFileSystemOf(top);
      } finally {
        fs.closeSync(top);
      }
    } finally {
      cursor.close();
    }
    this.report.missing.sort((a, b) => (a.path < b.path ? -1 : 1));
    return this.report;
  }

  /** Removes the file that is being written. Call it if the process is about to end. */
  discardUnfinished(): void {
    const path = this.unfinishedFile;
    this.unfinishedFile = undefined;
    if (path) unless(['ENOENT'], () => fs.unlinkSync(path));
  }

  /** Each node that the index can supply, and each folder once more on leaving it. The others are listed as missing. */
  private async *soundVisits(): AsyncGenerator<Visit<ImageNode, boolean>> {
    const { tree, top } = this.found;
    const entered = new Set<number>();
    const children = ({ node }: Visit<ImageNode, boolean>): Iterable<[Name, ImageNode]> => tree.children(node);
    // The state of a visit is whether it is a folder that has been entered.
    for await (const visit of walkInSlices(
      top,
      { children, filter: (visit) => this.isWanted(visit), on: 'both' },
      this.catalog.index,
    )) {
      const { node, name, path, parent, isLeaving } = visit;
      if (isLeaving) {
        if (visit.state && entered.delete(node.state.nameLog)) yield visit;
        continue;
      }
      const damage = (parent && (await damageIn(() => checkedName(bytesOf(name))))) ?? this.damageOf(node, entered);
      const problem = damage ?? (node.dropped === 'surely' ? 'Its version of that moment is not on the remote.' : '');
      visit.state = !problem && isFolder(node.state);
      if (visit.state) entered.add(node.state.nameLog);
      else visit.skip();
      if (problem) this.report.missing.push({ path, problem, isDamage: damage !== undefined });
      else yield visit;
      if (!problem && node.dropped) this.report.approximate.push(path);
    }
  }

  private isWanted({ node: { state }, name, path }: Visit<ImageNode, boolean>): boolean {
    if (this.options.exclusion?.excludes(path, isFolder(state))) return false;
    const { tree, path: top } = this.found;
    const exists = (sign: Name): boolean => isPresentAt(tree, sign);
    return isFolder(state) || !isGitLock({ path: joinPath(top, path), name }, exists);
  }

  private damageOf({ state, content }: ImageNode, entered: ReadonlySet<number>): string | undefined {
    if (isFolder(state)) return entered.has(state.nameLog) ? 'The remote shows this folder inside itself.' : undefined;
    return content.length > 0 && !this.catalog.blobs.has(keyOf(content))
      ? 'Its content is not on the remote.'
      : undefined;
  }

  private async makeFolders(cursor: FolderCursor): Promise<void> {
    const firstNameOf = await hardLinksIn(this.catalog.index, this.found);
    let unmade: Visit<ImageNode, boolean> | undefined;
    for await (const visit of this.soundVisits()) {
      const { node, name, path, parent } = visit;
      const turn = numberKey(this.plannedCount++);
      const firstName = isFile(node.state) ? firstNameOf(path, node) : path;
      if (visit.isLeaving) {
        if (visit !== unmade) this.folders.set(turn, this.updateOf(path, node));
      } else if (firstName !== path) {
        this.links.set(turn, { ...this.updateOf(path, node), target: bytesOf(firstName) });
      } else if (!isFolder(node.state)) {
        const first = await this.firstBlobOf(node.content);
        this.files.set((first ? packOrderKey(first) : '') + turn, this.updateOf(path, node));
        this.totalCost += FILE_COST_BYTES + this.sizeOf(node.content);
      } else if (parent) {
        if (await this.guard(path, () => fs.mkdirSync(cursor.open(parent.path).at(name), 0o700))) this.report.folders++;
        else (unmade = visit).skip();
      }
    }
  }

  private updateOf(path: Name, { state, content, mtime }: ImageNode): Update {
    const { tree, path: top } = this.found;
    // A version has the time of its save, whereas an update has the exact time that its file had at the last push.
    const siblings = isFile(state) && tree.moment === Infinity ? this.catalog.paths.get(joinPath(top, path)) : [];
    const exact = siblings?.find((update) => contentOf(update).equals(content))?.saves.at(-1)?.mtime;
    const saves = [{ content, mtime: exact ?? mtime, program: '' }];
    return { ...BLANK_UPDATE, ...shapeOf(state), ...local(state), path: bytesOf(path), saves };
  }

  private sizeOf(content: Buffer): number {
    return this.catalog.blobs.get(keyOf(content))?.size ?? 0;
  }

  /** The blob that holds the first bytes of a content. For a delta, most of them are in its reference. */
  private async firstBlobOf(content: Buffer): Promise<Blob | undefined> {
    const { reader } = this.catalog;
    let first: Blob | undefined;
    // Damage is reported when the file is written.
    await damageIn(() => {
      for (const { id } of reader.leaves(content)) if (id.length > 0 && (first = reader.get(id))) break;
      if (first && isDelta(first)) first = reader.get(first.reference);
    });
    return first;
  }

  private async write(cursor: FolderCursor, file: Update): Promise<void> {
    const { catalog, report, temporaryName } = this;
    const [above, name] = splitPath(keyOf(file.path));
    const folder = cursor.open(above);
    const temporary = (this.unfinishedFile = folder.at(temporaryName));
    try {
      let size = 0;
      if (isSymlink(file)) fs.symlinkSync(file.target, temporary);
      else if (!isFile(file)) makeSpecial(temporary, (file.mode & S_IFMT) | 0o600, file.rdev);
      else {
        const download = async (): Promise<number> => (size = await this.download(contentOf(file), temporary));
        const problem = await this.damagedBlocks.damageIn(catalog.blobs.get(keyOf(contentOf(file))), () =>
          retryAfterCollection(catalog.remote, catalog, download),
        );
        if (problem) return void report.missing.push({ path: keyOf(file.path), problem, isDamage: true });
      }
      this.setAttributes(folder, temporaryName, file);
      folder.move(temporaryName, folder, name);
      this.unfinishedFile = undefined;
      report.files++;
      report.bytes += size;
    } finally {
      this.discardUnfinished();
      this.advance(FILE_COST_BYTES);
      await catalog.index.pause();
    }
  }

  /** Returns false if the link cannot be made, as on a file system that has no hard links. */
  private async link(root: Folder, cursor: FolderCursor, file: Update): Promise<boolean> {
    const [[above, name], [aboveFirst, first]] = [splitPath(keyOf(file.path)), splitPath(keyOf(file.target))];
    try {
      await root.within(aboveFirst, (source) => fs.linkSync(source.at(first), cursor.open(above).at(name)));
    } catch {
      return false;
    }
    this.report.files++;
    this.report.bytes += this.sizeOf(contentOf(file));
    return true;
  }

  /** Writes a content to a new file, with its holes, and returns its size. */
  private async download(content: Buffer, path: Buffer): Promise<number> {
    const { reader, index } = this.catalog;
    const fd = fs.openSync(path, 'wx', 0o600);
    let [size, written] = [0, 0];
    try {
      for (const leaf of reader.leaves(content)) {
        if (leaf.id.length > 0) writeAll(fd, size, await reader.bytes(leaf.id));
        size += leaf.size;
        if (leaf.id.length > 0) written = size;
        this.advance(leaf.size);
        await index.pause();
      }
      if (written < size) fs.ftruncateSync(fd, size);
      return size;
    } catch (error) {
      fs.unlinkSync(path);
      throw error;
    } finally {
      fs.closeSync(fd);
    }
  }

  private setAttributes(folder: Folder, name: Name, update: Update): void {
    const node = { ...shapeOf(update), mtime: update.saves[0]!.mtime!, content: 0 };
    if (!applyAttributes(folder, name, node)) this.report.incomplete++;
  }

  private advance(cost: number): void {
    this.options.progress?.((this.doneCost += cost), this.totalCost);
  }

  /** Runs `work`, and lists the path as missing if that fails for this name alone. Returns whether it succeeded. */
  private async guard(path: Name, work: () => unknown): Promise<boolean> {
    try {
      await work();
      return true;
    } catch (error) {
      if (!ERRORS_OF_ONE_NAME.includes(codeOf(error) ?? '')) throw error;
      this.report.missing.push({ path, problem: `It could not be written: ${reasonOf(error)}.`, isDamage: false });
      return false;
    }
  }
}
