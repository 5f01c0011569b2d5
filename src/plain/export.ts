import { randomBytes } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { codeOf, YoreError } from '../errors.js';
import type { Name } from '../volume/file-system.js';
import { isFolder } from '../volume/modes.js';
import { joinPath, textOf } from '../volume/paths.js';
import { Exclusion } from '../volume/api/listings.js';
import type { TreeNode } from '../volume/api/types.js';
import type { Volume } from '../volume/volume.js';
import { type Visit, walkInSlices } from '../volume/walk.js';
import { applyAttributes } from './attributes.js';
import { Folder, splitPath } from './folder.js';
import { PathList } from './report.js';
import type { Progress } from '../async/progress.js';
import { type Staged, Writer } from './writer.js';

export const APPROXIMATE = 'The version of that moment may have been dropped, so an earlier one stands in for:';

export interface ExportReport {
  /** Everything but folders. */
  readonly files: number;
  readonly folders: number;
  readonly bytes: number;
  /** Only for an export in place. */
  readonly deleted?: number;
  readonly failed: number;
  /** Lines for the user. */
  readonly notices: string[];
}

/** Finds the folder to export, or throws an error that tells the user why there is none. */
export function findTop(volume: Volume, path: Name, at: number | undefined): TreeNode {
  const top = volume.history.find(path, at === undefined ? undefined : { at });
  const shown = textOf(path) || '.';
  if (!top) {
    const problem = at === undefined ? 'does not exist' : 'did not exist then';
    throw new YoreError('ENOENT', `${shown} ${problem}. Run 'yore log' to see when it did.`);
  }
  if (!isFolder(top)) throw new YoreError('ENOTDIR', `${shown} is not a folder. Copy a single file with cp.`);
  return top;
}

/** Writes the tree below `path`, as it is or as it was `at` a moment, into an empty folder. */
export async function exportTree(
  volume: Volume,
  path: Name,
  destination: string,
  { at, exclude, progress }: { at?: number; exclude?: readonly Name[]; progress?: Progress } = {},
): Promise<ExportReport> {
  const top = findTop(volume, path, at);
  const root = Folder.open(destination);
  try {
    if (root.names().length > 0)
      throw new YoreError('ENOTEMPTY', `${destination} is not empty. Choose an empty folder or a new name.`);
    return await write(volume, path, top, root, new Exclusion(exclude), progress);
  } catch (cause) {
    // A command that fails with ECANCELED is run again, which cannot work in a folder that is no longer empty.
    if (codeOf(cause) !== 'ECANCELED') throw cause;
    const problem = `The volume was closed during the export, so ${destination} is incomplete.`;
    throw new YoreError('EIO', `${problem} Empty it and export again.`, { cause });
  } finally {
    root.close();
  }
}

async function write(
  volume: Volume,
  source: Name,
  top: TreeNode,
  root: Folder,
  exclusion: Exclusion,
  progress: Progress | undefined,
): Promise<ExportReport> {
  const { trees, contents } = volume;
  const slicer = volume.slicer();
  const approximate = new PathList(APPROXIMATE);
  const firstNames = new Map<number, Staged>();
  const folders: [Name, TreeNode][] = [['', top]];
  const others: [Name, TreeNode][] = [];
  let [files, bytes, total] = [0, 0, 0];
  const writer = new Writer(root, contents, `.yore-${randomBytes(8).toString('hex')}-`, () => slicer.pause(), {
    advance(count) {
      bytes += count;
      progress?.(bytes, total);
    },
    place(folder, name, staged) {
      folder.move(staged.temporary, folder, name);
      if (staged.node.ino) firstNames.set(staged.node.ino, staged);
      files++;
    },
  });
  const { failures } = writer;

  // The volume stays in use, so a folder may have been deleted since it was listed.
  const children = ({ node }: Visit<TreeNode>): [Name, TreeNode][] =>
    node.ino && !trees.findInode(node.ino) ? [] : [...trees.children(node)];
  const filter = ({ node, path }: Visit<TreeNode>): boolean => !exclusion.excludes(path, isFolder(node));
  for await (const visit of walkInSlices(top, { children, filter }, slicer)) {
    const { node, name, path, parent } = visit;
    if (!parent) continue;
    const make = (): Promise<void> => root.within(parent.path, (above) => mkdirSync(above.at(name), 0o700));
    if (node.dropped === 'perhaps') approximate.add(path);
    if (node.dropped === 'surely') failures.add(path, 'its version of that moment is no longer kept');
    else if (!isFolder(node)) others.push([path, node]);
    else if (await failures.guard(path, make)) folders.push([path, node]);
    else visit.skip();
    const content = contents.find(node.content);
    total += content ? content.data.length - content.tally.holes : 0;
  }
  for (const [path] of folders) writer.syncLater(path);

  const copy = (path: Name, node: TreeNode): Promise<void> =>
    root.within(splitPath(path)[0], async (folder) => {
      const first = node.ino ? firstNames.get(node.ino) : undefined;
      try {
        await (first ? writer.link(folder, path, node, first) : writer.add(folder, path, node));
      } catch (error) {
        if (codeOf(error) !== 'ESTALE' || !node.ino) throw error;
        // A file that keeps no history has been saved again since it was listed.
        const newer = trees.find(joinPath(source, path));
        if (newer && !isFolder(newer)) await writer.add(folder, path, newer);
      }
      await slicer.pause();
    });
  // A hard link is made once the file's first name is in place.
  const begun = new Set<number | undefined>();
  const furtherNames: [Name, TreeNode][] = [];
  for (const [path, node] of others) {
    if (node.ino && begun.has(node.ino)) furtherNames.push([path, node]);
    else await failures.guard(path, () => copy(path, node));
    begun.add(node.ino);
  }
  await writer.flush();
  for (const [path, node] of furtherNames) await failures.guard(path, () => copy(path, node));
  await writer.flush();

  // Inner folders first, since a folder's mode may shut its owner out.
  for (const [path, node] of folders.toReversed()) {
    const apply = (folder: Folder): unknown => applyAttributes(folder, '.', node) || writer.incomplete.add(path);
    await failures.guard(path, () => root.within(path, apply));
    await slicer.pause();
  }
  const notices = [...approximate.lines, ...writer.incomplete.lines, ...failures.lines];
  return { files, folders: folders.length - 1, bytes, failed: failures.count, notices };
}
