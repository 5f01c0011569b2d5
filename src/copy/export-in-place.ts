/** Brings a plain copy up to date with a volume, as a copy in place whose source is the store. */
import fs from 'node:fs';
import { DEFAULT_WINDOW } from '../delta/block-commands.js';
import type { Read } from '../delta/block-sums.js';
import { YoreError } from '../errors.js';
import { applyAttributes, digestOfAttributes, INCOMPLETE, xattrsAt } from '../plain/attributes.js';
import { unless } from '../os/file-calls.js';
import { APPROXIMATE, type ExportReport, findTop } from '../plain/export.js';
import { sameTime, statusOf } from '../plain/folder.js';
import { PathList } from '../plain/report.js';
import type { Progress } from '../async/progress.js';
import { changedMeanwhile, isHeld } from '../plain/streams.js';
import { microsOf } from '../os/clock.js';
import type { Name } from '../volume/file-system.js';
import { isFile, isFolder, S_IFMT } from '../volume/modes.js';
import { joinPath } from '../volume/paths.js';
import type { TreeNode } from '../volume/api/types.js';
import type { Volume } from '../volume/volume.js';
import { type Visit, walkInSlices } from '../volume/walk.js';
import { digestOf } from './bytes.js';
import type { Entry } from './entries.js';
import { Job } from './job.js';
import { CopyRoot, rawPath } from './copy-root.js';
import { send } from './sender.js';
import { runLocally } from './session.js';
import type { Source } from './source.js';
import { isWorkName } from './work-names.js';

export interface UpdateOptions {
  readonly at?: number;
  readonly delete?: boolean;
  readonly exclude?: readonly Name[];
  readonly progress?: Progress;
}

export async function exportInPlace(
  volume: Volume,
  path: Name,
  destination: string,
  options: UpdateOptions,
): Promise<ExportReport> {
  const folder = findTop(volume, path, options.at);
  // The top of a volume is found at any time, even one before its history began.
  if (options.delete && folder.past && volume.trees.children(folder).next().done)
    throw new YoreError(
      'ENOENT',
      "The folder held nothing then, so --delete would empty the copy. Run 'yore log' to choose a time.",
    );
  if (volume.damage.length > 0 && unless(['ENOENT', 'ENOTDIR'], () => fs.readdirSync(destination))?.length)
    throw new YoreError(
      'DAMAGED',
      "The store is damaged, so the copy may be the better of the two. Export to an empty folder, or run 'yore check --repair'.",
    );
  const top = Buffer.from(destination).toString('latin1');
  const source = new StoredSource(volume, folder, top, options.delete ?? false);
  const slicer = volume.slicer();
  // Two versions may share a size and a time, so only their bytes can tell which one a plain file is.
  const job = new Job(
    {
      inPlace: true,
      checksum: true,
      delete: options.delete ?? false,
      exclude: options.exclude,
      dryRun: false,
      cycles: 'trim',
      window: DEFAULT_WINDOW,
    },
    { progress: options.progress, pause: () => slicer.pause(), makesDevices: true },
  );
  const report = await runLocally({ path: top, name: '' }, job, (channel) => send(channel, source, job));
  const incomplete = await applyOwnersAndXattrs(top, source.nodes, job, report.failed === 0);
  return {
    files: report.files,
    folders: [...source.nodes.values()].filter(isFolder).length - 1,
    bytes: report.writtenBytes,
    deleted: report.deleted,
    failed: report.failed,
    notices: [...source.approximate.lines, ...incomplete, ...report.notices],
  };
}

/** The copy protocol does not set owners or extended attributes, so this pass does. Returns lines for the user. */
async function applyOwnersAndXattrs(
  top: Name,
  nodes: ReadonlyMap<Name, TreeNode>,
  job: Job,
  hadNoFailure: boolean,
): Promise<string[]> {
  const incomplete = new PathList(INCOMPLETE);
  const copyRoot = CopyRoot.open(top, true);
  try {
    for (const [path, node] of [...nodes].reverse()) {
      await incomplete.guard(path, () =>
        copyRoot.at(path, (folder, name) => {
          const status = folder.status(name);
          if (!status || (status.mode & S_IFMT) !== (node.mode & S_IFMT)) return;
          // A file that could not be updated must not get the time of the new version.
          if (!hadNoFailure && !sameTime(status.mtime, node.mtime)) return;
          const xattrs = node.xattrs.toSorted((a, b) => a.name.compare(b.name));
          if (digestOfAttributes(status, xattrsAt(folder, name).kept).equals(digestOfAttributes(node, xattrs))) return;
          if (!applyAttributes(folder, name, node)) incomplete.add(path);
        }),
      );
      await job.pause();
    }
  } finally {
    copyRoot.close();
  }
  return incomplete.lines;
}

class StoredSource implements Source {
  readonly nodes = new Map<Name, TreeNode>();
  readonly approximate = new PathList(APPROXIMATE);

  constructor(
    private readonly volume: Volume,
    private readonly top: TreeNode,
    private readonly destination: Name,
    private readonly deletes: boolean,
  ) {}

  async list({ failures, pause, exclusion }: Job): Promise<Entry[]> {
    const { trees, contents } = this.volume;
    const entries: Entry[] = [];
    const firstNames = new Map<number | undefined, number>();
    const add = async (path: Name, node: TreeNode): Promise<void> => {
      if (node.dropped === 'surely') throw new YoreError('ENOENT', 'its version of that moment is no longer kept');
      if (node.dropped === 'perhaps') this.approximate.add(path);
      const { mode, uid, gid, mtime } = node;
      const first = firstNames.get(node.ino) ?? 0;
      const size = isFile(node) ? contents.length(this.contentOf(node)) : node.rdev;
      await contents.ready(node.content);
      const detail = isFile(node) && first === 0 ? await digestOf(this.readerOf(node), size, pause) : node.target;
      if (node.ino && first === 0 && !isFolder(node)) firstNames.set(node.ino, entries.length);
      entries.push({ path, mode, uid, gid, mtime, size, first, detail });
      this.nodes.set(path, node);
    };
    const children = ({ path, node }: Visit<TreeNode>): [Name, TreeNode][] => {
      // The volume stays in use, so a folder may have been deleted since it was listed.
      if (!isFolder(node) || (node.ino && !trees.findInode(node.ino))) return [];
      const spared = this.betterInCopy(path, node);
      for (const name of [...spared].filter((lost) => !exclusion.excludes(joinPath(path, lost), false)))
        failures.add(
          joinPath(path, name),
          'a repair lost it. Copy it back into the volume, or delete it from the copy',
        );
      return [...trees.children(node)].filter(([name]) => !spared.has(name));
    };
    const filter = ({ path, node }: Visit<TreeNode>): boolean => !exclusion.excludes(path, isFolder(node));
    for await (const visit of walkInSlices(this.top, { children, filter }, { pause })) {
      const { node, name, path, parent } = visit;
      if (!parent) await add(path, node);
      else if (isWorkName(name)) failures.add(path, 'it is left from a copy that is not finished');
      else await failures.guard(path, () => add(path, node));
      if (!this.nodes.has(path)) visit.skip();
    }
    return entries;
  }

  async read<T>(path: Name, work: (read: Read) => Promise<T>): Promise<T> {
    const node = this.nodes.get(path)!;
    await this.volume.contents.ready(node.content);
    return work(this.readerOf(node));
  }

  /**
   * The names in a live folder whose files a repair reverted or removed, where the update would destroy a better file.
   */
  private betterInCopy(path: Name, folder: TreeNode): Set<Name> {
    const { trees } = this.volume;
    const names = new Set<Name>();
    for (const name of folder.ino ? trees.lossesIn(folder.ino) : []) {
      const file = rawPath(`${this.destination}/${joinPath(path, name)}`);
      const copy = unless(['ENOENT', 'ENOTDIR'], () => statusOf(fs.lstatSync(file, { bigint: true })));
      const live = trees.child(folder, name);
      if (copy && (live ? microsOf(copy.mtime) > microsOf(live.mtime) : this.deletes)) names.add(name);
    }
    return names;
  }

  private readerOf(node: TreeNode): Read {
    return (offset, out) => out.length > 0 && this.volume.contents.read(this.contentOf(node), offset, out.fill(0));
  }

  /** Throws ESTALE if the store has freed the node's content since it was listed. */
  private contentOf({ content }: TreeNode): number {
    if (!isHeld(this.volume.contents, content)) throw changedMeanwhile();
    return content;
  }
}
