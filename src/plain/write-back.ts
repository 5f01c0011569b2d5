import type { Progress } from '../async/progress.js';
import type { LiveNode } from '../volume/api/types.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { type Name, ROOT_INODE } from '../volume/file-system.js';
import { isFolder } from '../volume/modes.js';
import { joinPath } from '../volume/paths.js';
import { walkInSlices, type WalkOptions } from '../volume/walk.js';
import type { Folder } from './folder.js';
import type { Baseline, Records } from './records.js';
import type { PathList } from './report.js';
import type { Pause } from './streams.js';
import { WriteBackContext } from './write-back-context.js';
import { FileWriteBack } from './write-back-files.js';
import { FolderWriteBack } from './write-back-folders.js';

export interface WriteBackResult {
  /** How many paths were written, moved or deleted. */
  readonly changes: number;
  readonly failures: PathList;
  /** The paths that lack some of their attributes. */
  readonly incomplete: PathList;
  /** The paths whose damaged contents in the store were repaired from the plain folder. */
  readonly repaired: PathList;
}

/**
 * Brings the plain folder up to the live tree. A plain file is replaced or deleted only while it matches its baseline,
 * so the plain folder's own changes must have been imported, and synced, first. The store must also prove that it can
 * read that file's content back.
 */
export class WriteBack {
  private readonly context: WriteBackContext;
  private readonly files: FileWriteBack;
  private readonly folders: FolderWriteBack;

  constructor(root: Folder, volume: VolumeApi, records: Records, pause: Pause, progress?: Progress) {
    this.context = new WriteBackContext(root, volume, records, pause);
    this.files = new FileWriteBack(this.context, progress);
    this.folders = new FolderWriteBack(this.context, this.files.writer);
  }

  async run(): Promise<WriteBackResult> {
    const { context, files, folders } = this;
    const { failures, incomplete } = files.writer;
    const top = context.volume.trees.live(ROOT_INODE);
    // Folders move before anything is deleted, and deleting frees space before anything is written.
    await folders.arrange(top);
    await this.compare(top);
    await files.writer.flush();
    await files.writeQueued();
    await folders.setAttributes(top);
    await failures.guard('', () => this.recordAttributes());
    return { changes: context.changes, failures, incomplete, repaired: files.readBack.repaired };
  }

  /** Deletes the plain files that the live tree no longer has, and queues those that must be written. */
  private async compare(top: LiveNode): Promise<void> {
    const { context, files, folders } = this;
    const options: WalkOptions<LiveNode> = { children: ({ node }) => context.volume.trees.children(node) };
    for await (const visit of walkInSlices(top, options, context)) {
      const { node, path } = visit;
      const baseline = context.records.get(path)?.baseline;
      if (!visit.parent) await this.removeMissing(path, node);
      // A plain node of the other kind has the name, and could not be removed.
      else if (baseline && isFolder(baseline.plain) !== isFolder(node)) visit.skip();
      else if (!isFolder(node)) await files.update(path, node, baseline);
      else if (baseline || (await files.writer.failures.guard(path, () => folders.make(path, node))))
        await this.removeMissing(path, node);
      else visit.skip();
    }
  }

  /** Deletes each name in one plain folder that `live` lacks, or that has changed between a file and a folder. */
  private async removeMissing(path: Name, live: LiveNode): Promise<void> {
    const { records, volume, pause } = this.context;
    for (const [name, { baseline }] of records.children(path)) {
      await pause();
      const node = volume.trees.child(live, name);
      if (!baseline || (node && isFolder(node) === isFolder(baseline.plain))) continue;
      await this.removeTree(joinPath(path, name), baseline);
      // The flush drops the old record, which frees the name for `node`.
      if (node) await this.files.writer.flush();
    }
  }

  /** Deletes innermost first. A folder stays if anything in it could not be deleted. */
  private async removeTree(top: Name, topBaseline: Baseline): Promise<void> {
    const { context } = this;
    const options: WalkOptions<Baseline, 'blocked' | 'removable'> = {
      children: ({ path }) =>
        [...context.records.children(path)].flatMap(([name, { baseline }]) =>
          baseline ? [[name, baseline] as const] : [],
        ),
      path: top,
      on: 'both',
    };
    for await (const visit of walkInSlices(topBaseline, options, context)) {
      if (!visit.isLeaving) visit.state = 'removable';
      else {
        const isRemoved = visit.state === 'removable' && (await this.files.remove(visit.path, visit.node));
        if (!isRemoved && visit.parent) visit.parent.state = 'blocked';
      }
    }
  }

  /** Syncs first. Otherwise a power cut could bring the old attributes back, and they would be imported as changes. */
  private async recordAttributes(): Promise<void> {
    const { root, records, unsyncedBaselines, pause } = this.context;
    if (unsyncedBaselines.size > 0) root.syncFileSystem();
    for (const [path, baseline] of unsyncedBaselines) {
      records.set(path, baseline);
      await pause();
    }
  }
}
