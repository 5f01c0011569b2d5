import type { Name } from '../volume/file-system.js';
import { isBelow, joinPath, namesIn } from '../volume/paths.js';
import type { Folder } from './folder.js';

const MOST_OPEN = 32;

/**
 * Opens the folders of a walk by their paths. It keeps the innermost folders of the last path open, so that moving to
 * a child or a parent is cheap, and no depth runs out of descriptors.
 */
export class FolderCursor {
  /** Outermost first. Each is a child of the one before it. */
  private readonly chain: { readonly path: Name; readonly folder: Folder }[] = [];

  constructor(private readonly root: Folder) {}

  /** The folder stays open until the next call. Fails with EXDEV on meeting another mount. */
  open(path: Name): Folder {
    const { chain } = this;
    while (chain.length > 0 && !isBelow(path, chain.at(-1)!.path)) chain.pop()!.folder.close();
    let last = chain.at(-1) ?? { path: '', folder: this.root };
    for (const name of namesIn(path.slice(last.path.length))) {
      chain.push((last = { path: joinPath(last.path, name), folder: last.folder.openChild(name) }));
      if (chain.length > MOST_OPEN) chain.shift()!.folder.close();
    }
    return last.folder;
  }

  /** Leaves the root open. */
  close(): void {
    for (const { folder } of this.chain.splice(0)) folder.close();
  }
}
