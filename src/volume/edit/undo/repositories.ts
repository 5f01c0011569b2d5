/**
 * A git repository's own files are only valid together, so an undo takes back all of its changes to them or none. It
 * takes back none if anyone else has changed a ref, a reflog or the index since, because their work may rest on the
 * objects that the undo would delete.
 */
import type { Name } from '../../file-system.js';
import { findGitFile, type GitFile, isGitLock } from '../../git-files.js';
import type { TreeNode } from '../../history/tree-reader.js';
import { isFolder } from '../../modes.js';
import type { Parts } from '../../parts.js';
import { type Pausing, walkInSlices } from '../../walk.js';
import type { Item } from './items.js';
import { direntKey, type Layout } from './layout.js';
import type { ByteReader } from './reader.js';
import type { Place, Value } from './timeline.js';

export class Repositories {
  /** The paths of the plan, which tell a bare repository that is deleted now. */
  private readonly paths: Set<Name>;

  constructor(
    private readonly parts: Parts,
    private readonly layout: Layout,
    private readonly reader: ByteReader,
    private readonly pausing: Pausing,
  ) {
    this.paths = new Set(layout.items.map((item) => layout.pathOf(item)));
  }

  isLock(place: Place): boolean {
    return isGitLock({ path: this.layout.pathOfPlace(place), name: place.name }, this.exists);
  }

  /** Cancels the items of each repository that has to stay as it is, and returns the paths of those repositories. */
  async leaveShared(): Promise<Name[]> {
    const byRepository = new Map<Name, Item[]>();
    for (const item of this.layout.items) {
      const repository = item.lineage.isTarget ? this.repositoryOf(this.layout.pathOf(item)) : undefined;
      if (repository !== undefined && !byRepository.get(repository)?.push(item)) byRepository.set(repository, [item]);
      await this.pausing.pause();
    }
    const left: Name[] = [];
    for (const [repository, items] of byRepository) {
      if (items.every(({ isChanged, reason }) => !isChanged && !reason) || (await this.canUndo(repository, items)))
        continue;
      for (const item of items) item.cancel();
      left.push(repository);
    }
    return left;
  }

  private readonly exists = (path: Name): boolean => this.paths.has(path) || this.parts.trees.find(path) !== undefined;

  /** The repositories of submodules count as part of the `.git` that they lie in. */
  private repositoryOf(path: Name): Name | undefined {
    return /^(.*?\/)??\.git(?=\/)/s.exec(path)?.[0] ?? this.fileAt(path)?.repository;
  }

  private fileAt(path: Name): GitFile | undefined {
    return findGitFile(path, this.exists);
  }

  private async canUndo(repository: Name, items: readonly Item[]): Promise<boolean> {
    const { trees, nameLogs } = this.parts;
    const { layout } = this;
    const roleOf = (item: Item): string | undefined => this.fileAt(layout.pathOf(item))?.role;
    const isPartial = (item: Item): boolean =>
      (item.reason !== undefined && item.reason !== 'contents') ||
      Buffer.isBuffer(item.wanted?.content) ||
      (item.isExcluded && roleOf(item) !== 'other');
    if (items.some(isPartial)) return false;

    const start = items.reduce((first, item) => Math.min(first, firstTargetOf(item)), Infinity) - 1;
    const isAsAtStart = async (path: Name, { nameLog, name }: Place, value: Value | undefined): Promise<boolean> => {
      if (!value || isFolder(value) || !this.namesObjects(path)) return true;
      const then = trees.child(trees.nameLogAt(nameLog, start), name);
      return then !== undefined && this.reader.areSame(then.content, value.content);
    };
    for (const { destination, wanted } of items)
      if (destination && !(await isAsAtStart(layout.pathOfPlace(destination), destination, wanted))) return false;

    const top = trees.find(repository);
    if (!top) return true;
    const children = ({ node }: { node: TreeNode }): [Name, TreeNode][] => [...trees.children(node)];
    for await (const visit of walkInSlices(top, { path: repository, children }, this.pausing)) {
      const { node, name, path, parent } = visit;
      if (!parent) continue;
      if (this.fileAt(path)?.role === 'object') visit.skip();
      const folder = parent.node.ino!;
      const item = layout.occupants.get(direntKey({ folder, name }));
      const place = { nameLog: nameLogs.of(folder), name };
      if (!item?.isLeaving && !(await isAsAtStart(path, place, item?.wanted ?? node))) return false;
    }
    return true;
  }

  /** Whether a file may refer to objects. A lock does too, since git is writing the file's next content into it. */
  private namesObjects(path: Name): boolean {
    return ['ref', 'reflog', 'checkout', 'lock'].includes(this.fileAt(path)?.role ?? '');
  }
}

function firstTargetOf({ lineage: { changes, moves } }: Item): number {
  return Math.min(...[changes, moves].map((all) => all.find(({ isTarget }) => isTarget)?.moment ?? Infinity));
}
