import { EMPTY } from '../archive/contents.js';
import type { Progress } from '../async/progress.js';
import { NO_BYTES } from '../store/schema.js';
import type { TreeNode } from '../volume/api/types.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { type Name, ROOT_INODE } from '../volume/file-system.js';
import { isFolder } from '../volume/modes.js';
import { joinPath } from '../volume/paths.js';
import { type Visit, walkInSlices, type WalkOptions } from '../volume/walk.js';
import { isKnownFolder } from './after-repair.js';
import { xattrsAt } from './attributes.js';
import { FolderCursor } from './folder-cursor.js';
import { type Folder, type FullStatus, isSameFile, isUntouched, sameTime } from './folder.js';
import { renameAside } from './import-aside.js';
import { importAttributes } from './import-attributes.js';
import { ImportContext, type ImportEntry, type ImportReport, type LiveFolder } from './import-context.js';
import { importDeletion, inDeletionOrder } from './import-deletion.js';
import { FileImporter } from './import-file.js';
import { type Baseline, plainFields, type Records, storedFields, withUnwrittenAttributes } from './records.js';
import { type Found, NAME_BYTES, type Scan, walkFound } from './scan.js';
import type { Pause } from './streams.js';

/** A folder that the import has entered and not left yet. */
interface EnteredFolder {
  /** Not the walk's path if this folder, or one above it, has been renamed aside. */
  readonly path: Name;
  readonly status: FullStatus;
  readonly live: LiveFolder;
  /** The names that have records but are gone from the plain folder. */
  readonly missing: readonly Name[];
  /** Whether the plain folder differs from its baseline, or has none. */
  readonly isTouched: boolean;
  /** Whether the live folder gets the plain mtime, because nothing in the store has given it another. */
  readonly takesPlainMtime: boolean;
  readonly changesBefore: number;
}

/**
 * Brings into the store what has changed in the plain folder since its records were made. What has changed only in the
 * store is left for the write-back. A file and its record enter in one transaction, so this can be cut off anywhere.
 */
export class Importer {
  private readonly context: ImportContext;
  private readonly files: FileImporter;
  private readonly cursor: FolderCursor;

  constructor(
    root: Folder,
    volume: VolumeApi,
    records: Records,
    private readonly scan: Scan,
    pause: Pause,
    progress?: Progress,
  ) {
    this.context = new ImportContext(volume, records, pause, scan.bytes, progress);
    this.files = new FileImporter(this.context);
    this.cursor = new FolderCursor(root);
  }

  /** A failure at or below a name is listed in the report, and the import goes on with the next name. */
  async run(): Promise<ImportReport> {
    const { context, scan } = this;
    const options: WalkOptions<Found, EnteredFolder | undefined> = {
      children: ({ node, state }) => state && node.children,
      on: 'both',
    };
    await this.files.noteLinks(scan.top);
    try {
      for await (const visit of walkInSlices(scan.top, options, context)) {
        if (!visit.isLeaving) visit.state = await this.enter(visit);
        else if (visit.state) await this.leave(visit.state);
      }
    } finally {
      this.cursor.close();
    }
    return context.report;
  }

  /** Returns undefined unless the node is a folder whose children are to be imported. */
  private async enter(visit: Visit<Found, EnteredFolder | undefined>): Promise<EnteredFolder | undefined> {
    const { report } = this.context;
    const { node: found, name } = visit;
    const above = visit.parent?.state;
    if (!above) return this.enterFolder('', found, { ino: ROOT_INODE });
    if (found.isOpaque) {
      report.hasSkipped = true;
      return undefined;
    }
    const path = joinPath(above.path, name);
    let entered: EnteredFolder | undefined;
    await report.failures.guard(path, async () => {
      entered = await this.importName({ folder: this.cursor.open(above.path), parent: above.live, name, path }, found);
    });
    return entered;
  }

  private async leave(entered: EnteredFolder): Promise<void> {
    const { context } = this;
    const { failures } = context.report;
    for (const name of entered.missing) {
      const path = joinPath(entered.path, name);
      await failures.guard(path, () => importDeletion(context, { parent: entered.live, name, path }));
    }
    if (entered.path === '') this.importMtime(entered);
    else await failures.guard(entered.path, () => this.importMtime(entered));
  }

  private async importName(entry: ImportEntry, found: Found): Promise<EnteredFolder | undefined> {
    const { context } = this;
    const { status } = found;
    let baseline = this.resolveBaseline(entry.path, status);
    if (baseline && isFolder(baseline.plain) !== isFolder(status)) {
      await importDeletion(context, entry);
      baseline = undefined;
    }
    if (!isFolder(status)) {
      await this.files.import(entry, status, baseline);
      return undefined;
    }
    const live = context.liveAt(entry);
    if (live && isFolder(live)) return this.enterFolder(entry.path, found, { ino: live.ino });
    if (!live) return this.enterMissingFolder(entry, found);
    // The store has a file under the folder's name. If the folder is unchanged, the write-back replaces it.
    if (await this.isAsRecorded(entry.path, found)) return undefined;
    const [aside, newStatus] = renameAside(context, entry, status);
    return this.enterMissingFolder(aside, { ...found, status: newStatus });
  }

  /** The baseline of a path. If a write-back was cut off there, this first decides whether its rename took place. */
  private resolveBaseline(path: Name, status: FullStatus): Baseline | undefined {
    const { records } = this.context;
    const { baseline, coming } = records.get(path) ?? {};
    if (!coming) return baseline;
    const current = isSameFile(coming.plain, status) ? coming : baseline;
    if (current) records.set(path, current);
    else records.forget(path);
    return current;
  }

  /** Whether everything in a plain folder is unchanged since its baseline. */
  private async isAsRecorded(top: Name, found: Found): Promise<boolean> {
    const { context } = this;
    for await (const { node, path } of walkFound(found, context.pause, top)) {
      const baseline = context.records.get(path)?.baseline;
      if (!context.isTrusted(path, baseline)) return false;
      if (!node.children && !isUntouched(baseline.plain, node.status)) return false;
    }
    return true;
  }

  /** Enters a plain folder whose name is free in the live tree. */
  private enterMissingFolder({ parent, name, path }: ImportEntry, found: Found): EnteredFolder {
    const xattrs = xattrsAt(this.cursor.open(path), '.').kept;
    const node = { ...found.status, xattrs, target: NO_BYTES, content: EMPTY };
    return this.enterFolder(path, found, { ino: undefined, toCreate: { parent, name, node } });
  }

  /** Imports the folder itself, without its children or its mtime. */
  private enterFolder(path: Name, { status, children }: Found, live: LiveFolder): EnteredFolder {
    const { context } = this;
    const { volume, records, origin, report } = context;
    const folder = this.cursor.open(path);
    const baseline = records.get(path)?.baseline;
    const mayBeLost = context.isRepaired && baseline && !live.ino;
    if (mayBeLost && !isKnownFolder(volume, path) && !volume.trees.findInode(baseline.ino)) context.ensureFolder(live);
    const isTouched = !baseline || !isUntouched(baseline.plain, status);
    const hasRecordedMtime = baseline && live.ino && sameTime(volume.trees.live(live.ino).mtime, baseline.mtime);
    const takesPlainMtime = origin.importing || Boolean(hasRecordedMtime) || (!baseline && live.ino === undefined);
    if (isTouched) {
      const node = context.describe({ folder, name: '.', path }, status);
      if (baseline) importAttributes(context, { path, baseline, status, node, ino: live.ino });
      else this.recordNewFolder(path, status, node, live);
      context.advance(NAME_BYTES);
    }
    // Listed before the children are imported, since `renameAside` records a name that the scan did not see.
    const missing = inDeletionOrder(records, path).flatMap(([name]) => (children!.has(name) ? [] : [name]));
    return { path, status, live, missing, isTouched, takesPlainMtime, changesBefore: report.changes };
  }

  /**
   * For a plain folder with no baseline. A live folder of that name keeps its attributes, except at the first import.
   */
  private recordNewFolder(path: Name, status: FullStatus, node: TreeNode, live: LiveFolder): void {
    const { context } = this;
    const { volume, records, origin } = context;
    const { mode, uid, gid, xattrs } = node;
    const baselineWith = (ino: number): Baseline => ({
      ...plainFields(status, xattrs),
      ...storedFields(volume.trees.live(ino)),
      digest: NO_BYTES,
    });
    if (live.ino === undefined) context.ensureFolder(live, (ino) => records.set(path, baselineWith(ino)));
    else if (path !== '' || !origin.importing) records.set(path, withUnwrittenAttributes(baselineWith(live.ino)));
    else {
      context.edit((tree) => {
        tree.setAttributes(ROOT_INODE, { mode, uid, gid, xattrs });
        records.set(path, baselineWith(ROOT_INODE));
      });
    }
  }

  /** Comes after the children, since each name that is made or removed in the live folder changes its mtime. */
  private importMtime({ path, status, live: { ino }, isTouched, takesPlainMtime, changesBefore }: EnteredFolder): void {
    const { context } = this;
    const { records, origin, report } = context;
    const isDue = isTouched || report.changes > changesBefore || origin.importing;
    if (!ino || !takesPlainMtime || !isDue) return;
    context.edit((tree) => {
      tree.setAttributes(ino, { mtime: status.mtime });
      records.set(path, { ...records.get(path)!.baseline!, mtime: status.mtime });
    });
  }
}
