import fs from 'node:fs';
import type { Progress } from '../async/progress.js';
import { YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import type { LiveNode } from '../volume/api/types.js';
import type { Name } from '../volume/file-system.js';
import { isFolder } from '../volume/modes.js';
import { applyAttributes, xattrsAt } from './attributes.js';
import { type Folder, isUntouched, looksAlike, splitPath } from './folder.js';
import { ReadBack } from './read-back.js';
import type { Baseline } from './records.js';
import { changedMeanwhile, readPlain } from './streams.js';
import { baselineOf, hasAttributesOf, type WriteBackContext } from './write-back-context.js';
import { type Staged, Writer } from './writer.js';

/** The part of a write-back that writes, replaces and deletes plain files. */
export class FileWriteBack {
  readonly writer: Writer;
  readonly readBack: ReadBack;
  /** For each inode with several names, one name that is up to date in the plain folder. */
  private readonly firstNames = new Map<number, Pick<Staged, 'path' | 'digest'>>();
  private readonly queue: [Name, LiveNode][] = [];
  private doneBytes = 0;
  private totalBytes = 0;

  constructor(
    private readonly context: WriteBackContext,
    progress?: Progress,
  ) {
    const { root, volume, records, pause } = context;
    this.readBack = new ReadBack(volume, records, pause);
    this.writer = new Writer(root, volume.contents, records.origin!.temporaryPrefix, pause, {
      announce: (batch) => this.announce(batch),
      place: (folder, name, staged) => this.renameIntoPlace(folder, name, staged),
      advance: (bytes) => progress?.((this.doneBytes += bytes), this.totalBytes),
    });
  }

  /** Queues a file whose bytes must be written. If only its attributes have changed, this sets them at once. */
  async update(path: Name, node: LiveNode, baseline: Baseline | undefined): Promise<void> {
    if (baseline?.ino === node.ino && baseline.content === node.content) {
      if (!hasAttributesOf(baseline, node))
        await this.writer.failures.guard(path, () => this.setAttributes(path, node, baseline));
      if (node.nlink > 1) this.firstNames.set(node.ino, { path, digest: baseline.digest });
      return;
    }
    // Damage is reported when the file is written.
    const content = unlessDamaged(() => this.context.volume.contents.find(node.content));
    this.queue.push([path, node]);
    this.totalBytes += content ? content.data.length - content.tally.holes : 0;
  }

  /** Deletes a plain file, or an empty plain folder. Returns false, and lists the failure, if it is still there. */
  remove(path: Name, baseline: Baseline): Promise<boolean> {
    const { context, writer } = this;
    return writer.failures.guard(path, () =>
      context.inParent(path, async (folder, name) => {
        if (isFolder(baseline.plain)) fs.rmdirSync(folder.at(name));
        else if (await this.checkDisposable(folder, name, path, baseline)) fs.unlinkSync(folder.at(name));
        writer.cancelSync(path);
        // If the record went before the folder was synced, a power cut could bring the file back as a new one.
        writer.syncLater(splitPath(path)[0], () => context.records.forget(path));
        context.changes++;
      }),
    );
  }

  /** Writes the files that `update` has queued. The further names of a file are linked once its first is in place. */
  async writeQueued(): Promise<void> {
    const { context, writer, firstNames } = this;
    await this.readBackReplaced();
    const write = async (path: Name, node: LiveNode): Promise<void> => {
      await writer.failures.guard(path, () =>
        context.inParent(path, (folder, name) => {
          const first = firstNames.get(node.ino);
          if (first) return writer.link(folder, path, node, first);
          return writer.add(folder, path, node, folder.status(name) && xattrsAt(folder, name).foreign);
        }),
      );
      await context.pause();
    };
    const begun = new Set<number>();
    const furtherNames: [Name, LiveNode][] = [];
    for (const [path, node] of this.queue) {
      if (begun.has(node.ino)) furtherNames.push([path, node]);
      else await write(path, node);
      begun.add(node.ino);
    }
    await writer.flush();
    for (const [path, node] of furtherNames) await write(path, node);
    await writer.flush();
  }

  /** Comes before any writing: a new save often copies from the content that it replaces, which this may repair. */
  private async readBackReplaced(): Promise<void> {
    const { root, records, pause } = this.context;
    for (const [path] of this.queue) {
      const baseline = records.get(path)?.baseline;
      const [above, name] = splitPath(path);
      // A failure here happens again in `renameIntoPlace`, and is reported then.
      if (baseline)
        await root.within(above, (folder) => this.readBack.ensure(folder, name, path, baseline)).catch(() => undefined);
      await pause();
    }
  }

  private async setAttributes(path: Name, node: LiveNode, baseline: Baseline): Promise<void> {
    const { context } = this;
    const [above, name] = splitPath(path);
    await context.root.within(above, async (folder) => {
      if (!(await this.checkUnchanged(folder, name, baseline))) throw changedMeanwhile();
      if (!applyAttributes(folder, name, node)) this.writer.incomplete.add(path);
      context.unsyncedBaselines.set(path, baselineOf(folder, name, node, baseline.digest));
    });
    context.changes++;
  }

  /** Returns whether the name exists. Throws if it holds anything but the file that `baseline` describes. */
  private async checkUnchanged(folder: Folder, name: Name, baseline: Baseline | undefined): Promise<boolean> {
    const status = folder.status(name);
    if (!status || (baseline && isUntouched(baseline.plain, status))) return status !== undefined;
    if (!baseline) throw new YoreError('EEXIST', 'something that the store does not hold is in its place');
    // Replacing one name of a file changes the ctime that its other names show, so the bytes have to decide.
    const isSameInode = baseline.plain.inode === status.inode;
    const isSame = isSameInode && baseline.digest.equals(await readPlain(folder, name, status, this.context.pause));
    // A write during the reading may show only in the ctime.
    const after = folder.status(name);
    if (isSame && after && isUntouched(status, after)) return true;
    throw changedMeanwhile();
  }

  /** Like `checkUnchanged`, for a file that is about to be deleted or replaced. The store must have its bytes too. */
  private async checkDisposable(folder: Folder, name: Name, path: Name, baseline?: Baseline): Promise<boolean> {
    if (baseline) await this.readBack.ensure(folder, name, path, baseline);
    return this.checkUnchanged(folder, name, baseline);
  }

  /** Records the temporary files durably, so that after a crash an import can tell which of them were renamed. */
  private async announce(batch: readonly Staged[]): Promise<void> {
    const { root, records, volume } = this.context;
    for (const { path, node, temporary, digest } of batch) {
      const coming = await root.within(splitPath(path)[0], (folder) => baselineOf(folder, temporary, node, digest));
      records.expect(path, coming);
    }
    await volume.store.sync();
  }

  private async renameIntoPlace(folder: Folder, name: Name, { path, node, temporary, digest }: Staged): Promise<void> {
    const { context } = this;
    const { records, volume } = context;
    const { baseline, coming } = records.get(path)!;
    if (await this.checkDisposable(folder, name, path, baseline)) {
      fs.renameSync(folder.at(temporary), folder.at(name));
      // A rename between two names of one file leaves both.
      if (folder.status(temporary)) fs.unlinkSync(folder.at(temporary));
    } else folder.move(temporary, folder, name);
    const status = folder.status(name);
    const renamed = status && looksAlike(coming!.plain, status) ? { ...coming!, plain: status } : coming!;
    this.writer.syncLater(splitPath(path)[0], () => records.set(path, renamed));
    if (volume.trees.live(node.ino!).nlink > 1) this.firstNames.set(node.ino!, { path, digest });
    context.changes++;
  }
}
