/** A folder as plain data, in which a file is still the same file after a rename. */
import { FOLDER, linkTo, type State, stateOf } from '../tree.js';

export interface Inode {
  readonly kind: 'text' | 'binary' | 'folder' | 'symlink';
  mode: number;
  /** The parts of a file that writers change. Lines that never change lie between them. A symlink has its target. */
  readonly passages: string[];
}

/** A name. The hard links of a file have the same `inode`. */
export interface Item {
  folder: number;
  name: string;
  readonly inode: number;
}

/** By path: all that an undo must get right. `links` names the paths that lead to the same inode. */
export type Listing = Map<string, { readonly state: State; readonly mode: number; readonly links: string }>;

/** The id of the folder that holds everything. */
export const TOP = 0;

export function bytesOf({ kind, passages }: Inode): Buffer {
  const filler = (at: number) => Array.from({ length: 8 }, (_, line) => `line ${at}.${line}\n`).join('');
  return Buffer.from((kind === 'binary' ? '\0' : '') + passages.map((passage, at) => filler(at) + passage).join(''));
}

export function listingOf(found: readonly { path: string; state: State; mode: number; inode: number }[]): Listing {
  const linksOf = (inode: number) => found.flatMap((other) => (other.inode === inode ? other.path : [])).sort();
  return new Map(found.map(({ path, state, mode, inode }) => [path, { state, mode, links: linksOf(inode).join(' ') }]));
}

export class Layout {
  readonly items = new Map<number, Item>();
  readonly inodes = new Map<number, Inode>();

  constructor(private readonly top: string) {}

  item(id: number): Item {
    return this.items.get(id)!;
  }

  inodeOf(id: number): Inode {
    return this.inodes.get(this.item(id).inode)!;
  }

  pathOf(id: number): string {
    return id === TOP ? this.top : `${this.pathOf(this.item(id).folder)}/${this.item(id).name}`;
  }

  /** An item and all that is below it. */
  within(id: number): number[] {
    return [id, ...[...this.items].flatMap(([child, { folder }]) => (folder === id ? this.within(child) : []))];
  }

  /** Takes an item as the other layout has it, and the folders above it that are missing here. */
  copyFrom(other: Layout, id: number): void {
    const item = other.item(id);
    this.items.set(id, { ...item });
    this.inodes.set(item.inode, structuredClone(other.inodeOf(id)));
    this.needFolder(other, item.folder);
  }

  /** As `mkdir -p` would. */
  needFolder(other: Layout, folder: number): void {
    if (folder !== TOP && !this.items.has(folder)) this.copyFrom(other, folder);
  }

  listing(): Listing {
    const stateAt = (inode: Inode) => {
      if (inode.kind === 'folder') return FOLDER;
      return inode.kind === 'symlink' ? linkTo(inode.passages[0]!).state : stateOf(bytesOf(inode));
    };
    return listingOf(
      Array.from(this.items, ([id, { inode }]) => {
        return { path: this.pathOf(id), state: stateAt(this.inodeOf(id)), mode: this.inodeOf(id).mode, inode };
      }),
    );
  }
}
