import fs from 'node:fs';
import { NO_BYTES } from '../store/schema.js';
import type { LiveNode } from '../volume/api/types.js';
import type { Name } from '../volume/file-system.js';
import { isFolder } from '../volume/modes.js';
import { bytesOf, isBelow } from '../volume/paths.js';
import { walkInSlices, type WalkOptions } from '../volume/walk.js';
import { applyAttributes } from './attributes.js';
import { type Folder, splitPath } from './folder.js';
import { type Baseline, type Records, withUnwrittenAttributes } from './records.js';
import { baselineOf, hasAttributesOf, OWNER_ALL, type WriteBackContext } from './write-back-context.js';
import type { Writer } from './writer.js';

/** Ends the rename that `Origin.move` announces: if the plain folder was renamed, its records move too. */
export async function finishMove(root: Folder, records: Records): Promise<void> {
  const move = records.origin?.move;
  if (!move) return;
  const [from, to] = [move.from.toString('latin1'), move.to.toString('latin1')];
  const [above, name] = splitPath(to);
  const arrived = await root.within(above, (folder) => folder.status(name)).catch(() => undefined);
  records.transact(() => {
    if (arrived?.inode === move.inode) records.move(from, to);
    records.amend({ move: undefined });
  });
}

/** The part of a write-back that makes and renames plain folders, and sets their attributes. */
export class FolderWriteBack {
  /** For the inode of each live folder, the path that it has in the plain folder. */
  private readonly plainPaths = new Map<number, Name>();

  constructor(
    private readonly context: WriteBackContext,
    private readonly writer: Writer,
  ) {}

  /** Makes each live folder whose name is free in the plain folder. One that is there under another path is renamed. */
  async arrange(top: LiveNode): Promise<void> {
    const { context, plainPaths } = this;
    const { records, volume } = context;
    for (const [path, { baseline }] of records.below('')) {
      if (baseline && isFolder(baseline.plain)) plainPaths.set(baseline.ino, path);
      await context.pause();
    }
    const options: WalkOptions<LiveNode> = {
      children: ({ node }) => volume.trees.children(node),
      filter: ({ node }) => isFolder(node),
    };
    for await (const visit of walkInSlices(top, options, context)) {
      const { node, path } = visit;
      if (!visit.parent) continue;
      if (!records.get(path)) {
        const from = plainPaths.get(node.ino);
        const isMovable = from !== undefined && !isBelow(path, from);
        // After a failure here, `WriteBack.compare` tries to make the folder and copy its files, and reports any error.
        await (isMovable ? this.move(from, path) : this.make(path, node)).catch(() => undefined);
      }
      if (!this.folderBaselineAt(path)) visit.skip();
    }
  }

  async make(path: Name, node: LiveNode): Promise<void> {
    const { context } = this;
    await context.inParent(path, (folder, name) => {
      fs.mkdirSync(folder.at(name), OWNER_ALL);
      // The baseline names no inode, so if a power cut undoes the mkdir, that cannot pass for a deletion.
      context.records.set(path, withUnwrittenAttributes({ ...baselineOf(folder, name, node, NO_BYTES), ino: 0 }));
    });
    this.writer.syncLater(splitPath(path)[0]);
    context.changes++;
  }

  /** Gives the plain folders their attributes and mtimes. Innermost first, since a mode may shut the owner out. */
  async setAttributes(top: LiveNode): Promise<void> {
    const { context, writer } = this;
    if (!this.folderBaselineAt('')) return;
    const options: WalkOptions<LiveNode> = {
      children: ({ node }) => context.volume.trees.children(node),
      filter: ({ node, path }) => isFolder(node) && this.folderBaselineAt(path) !== undefined,
      on: 'leave',
    };
    for await (const { node, path } of walkInSlices(top, options, context)) {
      const baseline = this.folderBaselineAt(path)!;
      if (!context.unlocked.has(path) && baseline.ino === node.ino && hasAttributesOf(baseline, node)) continue;
      await writer.failures.guard(path, () =>
        context.root.within(path, (folder) => {
          if (!applyAttributes(folder, '.', node)) writer.incomplete.add(path);
          context.unsyncedBaselines.set(path, baselineOf(folder, '.', node, NO_BYTES));
        }),
      );
    }
  }

  private folderBaselineAt(path: Name): Baseline | undefined {
    const baseline = this.context.records.get(path)?.baseline;
    return baseline && isFolder(baseline.plain) ? baseline : undefined;
  }

  /** The rename is announced in the store first, so that `finishMove` can complete it after a crash. */
  private async move(from: Name, to: Name): Promise<void> {
    const { context, plainPaths } = this;
    const { records, volume, root, unlocked } = context;
    const { inode } = records.get(from)!.baseline!.plain;
    // The writer knows the folders that it has yet to sync by their paths, which are about to change.
    await this.writer.flush();
    await context.unlock(from);
    await context.inParent(from, (source, name) =>
      context.inParent(to, async (goal, newName) => {
        records.amend({ move: { from: bytesOf(from), to: bytesOf(to), inode } });
        try {
          await volume.store.sync();
          source.move(name, goal, newName);
          await Promise.all([source.sync(), goal.sync()]);
        } finally {
          await finishMove(root, records);
        }
      }),
    );
    const moved = (path: Name): Name => (isBelow(path, from) ? to + path.slice(from.length) : path);
    for (const [ino, path] of plainPaths) plainPaths.set(ino, moved(path));
    for (const path of [...unlocked]) if (unlocked.delete(path)) unlocked.add(moved(path));
    context.changes++;
  }
}
