import { Draft } from '../archive/draft.js';
import type { DirEntry, LiveNode, TreeEdit, TreeNode } from '../volume/api/types.js';
import { isFile } from '../volume/modes.js';
import { isPlainLater } from './after-repair.js';
import { type FullStatus, isUntouched, sameTime } from './folder.js';
import { renameAside } from './import-aside.js';
import { importAttributes } from './import-attributes.js';
import type { ImportContext, ImportEntry } from './import-context.js';
import { type Baseline, hasLostCounterpart, plainFields, storedFields, withUnwrittenAttributes } from './records.js';
import { NAME_BYTES, type Found, walkFound } from './scan.js';
import { readPlain } from './streams.js';

/** A plain file that may differ from the store's, and has been read. */
interface ReadFile {
  readonly entry: ImportEntry;
  readonly status: FullStatus;
  /** From `ImportContext.describe`. */
  readonly node: TreeNode;
  readonly digest: Buffer;
  /** The baseline of its path. */
  readonly recorded: Baseline | undefined;
  /** The same, unless a repair has put it in doubt. */
  readonly trusted: Baseline | undefined;
}

/** Imports everything that is not a folder: regular files, symbolic links and special files. */
export class FileImporter {
  /** For each plain inode that has several names, the inode in the store. */
  private readonly links = new Map<string, number>();

  constructor(private readonly context: ImportContext) {}

  /** Learns the hard links that were imported earlier, so that a new name for one of them becomes a link too. */
  async noteLinks(top: Found): Promise<void> {
    const { records, pause } = this.context;
    for await (const { node, path } of walkFound(top, pause)) {
      const baseline = node.status.nlink > 1 && !node.children ? records.get(path)?.baseline : undefined;
      if (baseline?.plain.inode === node.status.inode) this.links.set(node.status.inode, baseline.ino);
    }
  }

  /** `recorded` is the baseline of the file's path. */
  async import(entry: ImportEntry, status: FullStatus, recorded?: Baseline): Promise<void> {
    const { context } = this;
    const { folder, name, path } = entry;
    const { store, contents } = context.volume;
    const trusted = context.isTrusted(path, recorded) ? recorded : undefined;
    if (trusted && isUntouched(trusted.plain, status)) return;
    const node = context.describe(entry, status);
    context.advance(NAME_BYTES);
    store.reserve.claim(NAME_BYTES);
    const mayBeSame = trusted && (trusted.plain.size === status.size || !isFile(status));
    if (mayBeSame && trusted.digest.equals(await readPlain(folder, name, status, context.pause))) {
      const live = context.liveAt(entry);
      const ino = live?.ino === trusted.ino && live.content === trusted.content ? live.ino : undefined;
      return importAttributes(context, { path, baseline: trusted, status, node, ino });
    }

    const draft = new Draft(contents);
    let isSealed = false;
    try {
      const digest = await readPlain(folder, name, status, context.pause, (offset, bytes) => {
        store.reserve.claim(bytes.length);
        draft.write(offset, bytes);
        context.advance(bytes.length);
      });
      if (isFile(status)) draft.resize(status.size);
      // Every write changes the ctime, so these bytes have rotted. They must not pass for the file that a repair lost.
      if (recorded && isUntouched(recorded.plain, status) && !digest.equals(recorded.digest))
        await this.import(...renameAside(context, entry, status, 'the plain one is damaged, and is now'));
      else isSealed = await this.merge({ entry, status, node, digest, recorded, trusted }, draft);
    } finally {
      draft.close(isSealed);
    }
  }

  /**
   * Compares the plain file with the store's and with the baseline, and stores it. Returns whether `draft` was sealed.
   */
  private async merge(file: ReadFile, draft: Draft): Promise<boolean> {
    const { context } = this;
    const { report, origin } = context;
    const { entry, status, digest, recorded, trusted } = file;
    const live = context.liveAt(entry);
    const liveDigest = live && (await context.digestOf(live, trusted));
    if (live && liveDigest?.equals(digest)) {
      this.recordEqual(file, live);
      return false;
    }
    const areRegular = live !== undefined && isFile(live) && isFile(status);
    const undoesLoss = areRegular && !trusted && this.mayBeReverted(file) && isPlainLater(live, status, recorded);
    const isConflict = live !== undefined && !undoesLoss && !(trusted && liveDigest?.equals(trusted.digest));
    if (isConflict && !areRegular) {
      await this.import(...renameAside(context, entry, status));
      return false;
    }
    if (isConflict) {
      this.keepBoth(file, draft, live.ino);
      report.changes++;
      report.conflicts.add(entry.path, "the store's stays current, and the other is the version before it");
      return true;
    }

    const isSuspect = areRegular && trusted?.plain.size === status.size && sameTime(trusted.plain.mtime, status.mtime);
    // In these cases the plain file need not be an edit of the store's, which may be ignored and so have no version.
    const needsVersion = live !== undefined && isFile(live) && (origin.neglected || undoesLoss || isSuspect);
    const linked = await this.findLinked(status, digest);
    this.makeCurrent(file, linked ?? draft, needsVersion ? [live.ino] : []);
    report.changes++;
    report.imported.push(entry.path);
    if (isSuspect) report.suspects.add(entry.path);
    if (recorded && !live) report.conflicts.add(entry.path, 'it was gone from the store, and is back');
    return linked === undefined;
  }

  /** Whether the store's file at this path may be an older one that a repair fell back on. */
  private mayBeReverted({ entry, recorded }: ReadFile): boolean {
    const { isRepaired, volume } = this.context;
    return isRepaired || hasLostCounterpart(recorded) || volume.trees.isLoss(entry.path);
  }

  /** The inode in the store of another name of this plain file, if it has the same bytes. */
  private async findLinked(status: FullStatus, digest: Buffer): Promise<number | undefined> {
    const ino = status.nlink > 1 ? this.links.get(status.inode) : undefined;
    const linked = ino ? this.context.volume.trees.findInode(ino) : undefined;
    return linked?.nlink && (await this.context.digestOf(linked))?.equals(digest) ? ino : undefined;
  }

  /** For a plain file with the same bytes as `live`. If their attributes differ, those in the store win. */
  private recordEqual(file: ReadFile, live: LiveNode): void {
    const { entry, status } = file;
    if (status.nlink > 1) this.links.set(status.inode, live.ino);
    const baseline = baselineOf(file, live);
    const isAlike = baseline.attributes.equals(baseline.plainAttributes) && sameTime(live.mtime, status.mtime);
    this.context.records.set(entry.path, isAlike ? baseline : withUnwrittenAttributes(baseline));
  }

  /** Puts the plain file in the live tree. `source` holds its bytes, or is an inode to make a hard link to. */
  private makeCurrent(file: ReadFile, source: Draft | number, preserve: number[]): void {
    const { context } = this;
    const { contents, trees } = context.volume;
    const { entry, status, node, trusted } = file;
    const dirent = { folder: context.ensureFolder(entry.parent), name: entry.name };
    const put = (tree: TreeEdit, draft: Draft): number => {
      const content = draft.seal();
      contents.pin(content);
      // An edit in place has changed every name of the plain file. A file that was replaced has left its links.
      const ino = tree.put(dirent, { ...node, content }, { allLinks: trusted?.plain.inode === status.inode });
      contents.unpin(content);
      return ino;
    };
    const ino = context.edit((tree) => {
      const result = source instanceof Draft ? put(tree, source) : replaceWithLink(tree, dirent, source);
      context.records.set(entry.path, baselineOf(file, trees.live(result)));
      return result;
    }, preserve);
    if (status.nlink > 1) this.links.set(status.inode, ino);
  }

  /**
   * Makes versions of both the plain file and the live file `ino`, even if it is ignored. The live one stays current.
   */
  private keepBoth(file: ReadFile, draft: Draft, ino: number): void {
    const { context } = this;
    const { contents, trees } = context.volume;
    const work = (tree: TreeEdit): void => {
      // Read here, because preserving a file may swap its content for an equal one.
      const live = trees.live(ino);
      const plain = { ...file.node, content: draft.seal(), ino };
      for (const { content } of [plain, live]) contents.pin(content);
      for (const node of [plain, live]) tree.write(ino, node, { evenIfIgnored: true });
      for (const { content } of [plain, live]) contents.unpin(content);
      context.records.set(file.entry.path, baselineOf(file, plain));
    };
    context.edit(work, [ino]);
  }
}

function replaceWithLink(tree: TreeEdit, dirent: DirEntry, ino: number): number {
  tree.remove(dirent);
  tree.link(ino, dirent);
  return ino;
}

function baselineOf({ status, node, digest }: ReadFile, counterpart: TreeNode): Baseline {
  return { ...plainFields(status, node.xattrs), ...storedFields(counterpart), digest };
}
