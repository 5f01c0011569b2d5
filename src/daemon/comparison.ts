/**
 * Finds what differs between two states of a path. `yore diff` compares the lines in its own process, so that the mount
 * does not wait for that.
 */
import type { Contents } from '../archive/contents.js';
import { sameBytes } from '../archive/extents.js';
import { NotReady, YoreError } from '../errors.js';
import { failureAt } from '../volume/failure-at.js';
import type { Name } from '../volume/file-system.js';
import { isFile, isFolder, isSymlink, S_IFMT } from '../volume/modes.js';
import { namesIn, textOf } from '../volume/paths.js';
import type { When } from '../volume/api/history-queries.js';
import { Exclusion } from '../volume/api/listings.js';
import type { Trees } from '../volume/api/trees.js';
import type { TreeNode } from '../volume/api/types.js';
import type { Volume } from '../volume/volume.js';
import { mergeByName, type NodePair, type Visit, walkInSlices } from '../volume/walk.js';

const MOST_TEXT_BYTES = 8 * 1024 * 1024;
const PAGE_BYTES = 8 * 1024 * 1024;
/** A file with a NUL among this many first bytes counts as binary. */
const PROBE_BYTES = 8000;

export interface ComparisonRequest {
  readonly path: Name;
  /** By default, a file as it was before its last change. */
  readonly from?: When;
  /** By default, the present. */
  readonly to?: When;
  readonly exclude?: readonly Name[];
  /** The previous page's `next`. */
  readonly after?: Name;
}

export interface Side {
  readonly mode: number;
  readonly size: number;
  /** A file's text or a link's target, in base64. Left out where both sides hold the same. */
  readonly bytes?: string;
  readonly withheld?: 'binary' | 'large' | 'dropped';
  /** Set if retention may have dropped the version of that moment, so that an earlier one stands in. */
  readonly approximate?: true;
}

/** A missing side did not exist. Two sides are always of one type: a change of type is two differences. */
export interface Difference {
  readonly path: Name;
  readonly from?: Side;
  readonly to?: Side;
  readonly sameContent: boolean;
}

export interface ComparisonPage {
  readonly differences: Difference[];
  readonly next?: Name;
}

type Node = TreeNode | undefined;
type Sides = NodePair<TreeNode>;

export async function comparePage(volume: Volume, request: ComparisonRequest): Promise<ComparisonPage> {
  const { path, after } = request;
  const to = volume.history.find(path, request.to);
  const from = request.from ? volume.history.find(path, request.from) : beforeLastChange(volume, path, to);
  const names = namesIn(path);
  const name = names.pop();
  const isLeftOut = name !== undefined && !hasHistory(volume.trees, volume.history.find(names.join('/')), name, to);
  if (!from && (!to || isLeftOut))
    throw new YoreError('ENOENT', `${textOf(path)} has no history at either moment. Run 'yore log' to see what has.`);
  const page = new PageBuilder(volume.contents);
  const exclusion = new Exclusion(request.exclude, path);
  // Each side is judged by itself, since a pattern may name only folders.
  const included = ({ path: at, node }: Visit<Sides>): Sides => {
    const [older, newer] = node.map((side) => (side && exclusion.excludes(at, isFolder(side)) ? undefined : side));
    return [older, newer];
  };
  let last: Name | undefined;
  for await (const visit of walkBoth(volume, [from, to], path, after)) {
    const { length } = page.differences;
    const sides = included(visit);
    if (!sides[0] && !sides[1]) visit.skip();
    try {
      if (!visit.isRepeat) page.compare(visit.path, ...sides);
    } catch (error) {
      // The page ends before a content that must be fetched, so that waiting for it repeats none of the work.
      if (!(error instanceof NotReady)) throw error;
      if (last === undefined) throw new NotReady(() => error.wait().catch(failureAt(visit.path)), error.message);
      return { differences: page.differences.slice(0, length), next: last };
    }
    if (!visit.isRepeat) last = visit.path;
    if (page.isFull) return { differences: page.differences, next: visit.path };
  }
  return { differences: page.differences, next: undefined };
}

function beforeLastChange({ history }: Volume, path: Name, live: Node): Node {
  const needsMoment = new YoreError(
    'USAGE',
    `Only a file has a previous version.\nName a time or a tag to compare with, as in: yore diff . 1h`,
  );
  if (live && !isFile(live)) throw needsMoment;
  try {
    if (!live && history.kinds(path)[0] === 'folder') throw needsMoment;
    const version = history.versions(path).at(live ? -2 : -1);
    return version && history.find(path, { version: version.number });
  } catch (error) {
    if (!(error instanceof YoreError) || error.code === 'DAMAGED' || error === needsMoment) throw error;
    if (error.code === 'EISDIR') throw needsMoment;
    throw new YoreError(
      'ENOENT',
      `${textOf(path)} has no versions. If it was a link, name a time or a tag to compare with.`,
    );
  }
}

/** False only for a live node that is kept out of history, which a diff leaves out. */
function hasHistory(trees: Trees, folder: Node, name: Name, node: Node): boolean {
  return !folder?.ino || !node?.ino || trees.keepsHistory({ folder: folder.ino, name });
}

/** Goes through both trees, but not through live files that have no history. */
function walkBoth(volume: Volume, top: Sides, path: Name, after: Name | undefined): AsyncIterable<Visit<Sides>> {
  const { trees } = volume;
  const child = (folder: Node, name: Name): Node =>
    folder && (!folder.ino || trees.findInode(folder.ino)) ? trees.child(folder, name) : undefined;
  return walkInSlices<Sides>(
    top,
    {
      path,
      after,
      children: ({ node: [from, to] }) => mergeByName(from && trees.children(from), to && trees.children(to)),
      // During a pause, a save may free the content that was listed, or the folder may be deleted.
      refresh: ([from, to], name) => [child(from, name), child(to, name)],
      filter: ({ node: [from, to], name, parent }) =>
        from !== undefined || hasHistory(trees, parent?.node[1], name, to),
    },
    volume.slicer(),
  );
}

/** Collects the differences of one page. */
class PageBuilder {
  readonly differences: Difference[] = [];
  private bytes = 0;

  constructor(private readonly contents: Contents) {}

  get isFull(): boolean {
    return this.bytes >= PAGE_BYTES;
  }

  compare(path: Name, from: Node, to: Node): void {
    if (from && to && (from.mode & S_IFMT) !== (to.mode & S_IFMT)) {
      this.compare(path, from, undefined);
      return this.compare(path, undefined, to);
    }
    if (!from && !to) return;
    const sameContent = from !== undefined && to !== undefined && this.isSame(from, to);
    // The root, and a folder traced through a rename, have no mode of their own in the past.
    const isModeless = [from, to].some((node) => node?.past && !node.origin);
    // If an earlier version stands in for a dropped one, equal bytes do not prove that the dropped one was equal.
    const isUnsure = from?.dropped !== to?.dropped;
    if (sameContent && (from.mode === to.mode || isModeless) && !isUnsure) return;
    const side = (node: Node): Side | undefined => node && this.sideOf(node, !sameContent);
    this.bytes += path.length;
    this.differences.push({ path, from: side(from), to: side(to), sameContent });
  }

  private isSame(a: TreeNode, b: TreeNode): boolean {
    if (a.dropped === 'surely' || b.dropped === 'surely') return false;
    if (!isFile(a)) return isFolder(a) || (a.rdev === b.rdev && a.target.equals(b.target));
    const { contents } = this;
    if (!contents.areKnownEqual(a.content, b.content) && contents.length(a.content) === contents.length(b.content))
      for (const { content } of [a, b]) contents.evicted.requireWhole(content);
    return sameBytes(contents, a.content, b.content);
  }

  private sideOf({ mode, content, target, dropped }: TreeNode, withBytes: boolean): Side {
    const { contents } = this;
    if (isSymlink({ mode })) return { mode, size: target.length, bytes: target.toString('base64') };
    if (!isFile({ mode })) return { mode, size: 0 };
    const size = contents.length(content);
    const side: Side = { mode, size, ...(dropped === 'perhaps' && { approximate: true }) };
    if (dropped === 'surely') return { ...side, withheld: 'dropped' };
    if (!withBytes) return side;
    if (contents.bytes(content, 0, Math.min(size, PROBE_BYTES)).includes(0)) return { ...side, withheld: 'binary' };
    if (size > MOST_TEXT_BYTES) return { ...side, withheld: 'large' };
    this.bytes += size;
    return { ...side, bytes: contents.bytes(content).toString('base64') };
  }
}
