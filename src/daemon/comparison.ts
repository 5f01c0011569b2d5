/** Finds what differs between two states of a path. Comparing lines is left to the command, so that no mount waits for it. */
import { sameBytes } from '../archive/extents.js';
import { YoreError } from '../errors.js';
import { TimeSlicer } from '../async/time-slicer.js';
import type { Name } from '../volume/file-system.js';
import { isFile, isFolder, isSymlink, S_IFMT } from '../volume/modes.js';
import type { Parts } from '../volume/parts.js';
import { joinPath, namesIn, textOf } from '../volume/paths.js';
import type { When } from '../volume/api/history-queries.js';
import type { TreeNode } from '../volume/api/types.js';
import type { Volume } from '../volume/volume.js';

const MOST_TEXT_BYTES = 8 * 1024 * 1024;
const PAGE_BYTES = 8 * 1024 * 1024;
/** A NUL this early makes a file binary. */
const PROBE_BYTES = 8000;

export interface ComparisonRequest {
  readonly path: Name;
  /** By default, a file as it was before its last change. */
  readonly from?: When;
  /** By default, the present. */
  readonly to?: When;
  /** The `next` of the page before. */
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

export async function comparePage(volume: Volume, request: ComparisonRequest): Promise<ComparisonPage> {
  const { path, after } = request;
  const to = volume.history.find(path, request.to);
  const from = request.from ? volume.history.find(path, request.from) : beforeLastChange(volume, path, to);
  const names = namesIn(path);
  const name = names.pop();
  const isLeftOut = name !== undefined && !hasHistory(volume.parts, volume.history.find(names.join('/')), name, to);
  if (!from && (!to || isLeftOut))
    throw new YoreError('ENOENT', `${textOf(path)} has no history at either moment. Run 'yore log' to see what has.`);
  const walk = new Walk(volume.parts, after);
  await walk.visit(path, from, to);
  return { differences: walk.differences, next: walk.isFull ? walk.differences.at(-1)?.path : undefined };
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

function hasHistory({ inodes, recorder }: Parts, folder: Node, name: Name, node: Node): boolean {
  if (!folder?.ino || !node?.ino) return true;
  const inode = inodes.get(node.ino);
  return recorder.isTracked({ folder: folder.ino, name }, inode) && !inode.unrecorded;
}

/** Paths sort by this in the order of the walk. */
function orderOf(path: Name): string {
  return path.replaceAll('/', '\0');
}

class Walk {
  readonly differences: Difference[] = [];
  private readonly slicer: TimeSlicer;
  private bytes = 0;

  constructor(
    private readonly parts: Parts,
    private readonly after: Name | undefined,
  ) {
    this.slicer = new TimeSlicer(parts.store);
  }

  get isFull(): boolean {
    return this.bytes >= PAGE_BYTES;
  }

  async visit(path: Name, from: Node, to: Node): Promise<void> {
    const { trees } = this.parts;
    if (this.after === undefined || orderOf(path) > orderOf(this.after)) this.compare(path, from, to);
    const names = [from, to].flatMap((node) => (node ? Array.from(trees.children(node), ([name]) => name) : []));
    for (const name of [...new Set(names)].sort()) {
      if (this.isFull) return;
      await this.slicer.pause();
      // Looked up after the pause, in which a save may have freed the content that was listed.
      const [a, b] = [from && trees.child(from, name), to && trees.child(to, name)];
      if (a || hasHistory(this.parts, to, name, b)) await this.visit(joinPath(path, name), a, b);
    }
  }

  private compare(path: Name, from: Node, to: Node): void {
    if (from && to && (from.mode & S_IFMT) !== (to.mode & S_IFMT)) {
      this.compare(path, from, undefined);
      return this.compare(path, undefined, to);
    }
    if (!from && !to) return;
    const sameContent = from !== undefined && to !== undefined && this.isSame(from, to);
    // The root, and a folder traced through a rename, have no mode of their own in the past.
    const isModeless = [from, to].some((node) => node?.past && !node.origin);
    // A stand-in that equals the other side does not show that the version which was asked for did.
    const isUnsure = from?.dropped !== to?.dropped;
    if (sameContent && (from.mode === to.mode || isModeless) && !isUnsure) return;
    const side = (node: Node): Side | undefined => node && this.sideOf(node, !sameContent);
    this.differences.push({ path, from: side(from), to: side(to), sameContent });
  }

  private isSame(a: TreeNode, b: TreeNode): boolean {
    if (a.dropped === 'surely' || b.dropped === 'surely') return false;
    if (isFile(a)) return sameBytes(this.parts.archives.contents, a.content, b.content);
    return isFolder(a) || (a.rdev === b.rdev && a.target.equals(b.target));
  }

  private sideOf({ mode, content, target, dropped }: TreeNode, withBytes: boolean): Side {
    const { contents } = this.parts.archives;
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
