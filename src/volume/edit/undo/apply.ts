import type { Parts } from '../../parts.js';
import type { DirEntry } from '../../records/inodes.js';
import type { TreeEdit, WantedNode } from '../tree-editor.js';
import type { Item } from './items.js';
import { direntKey, type Layout } from './layout.js';
import type { Value } from './timeline.js';

/** Carries out a settled plan within one edit, in an order in which each name is free when it is needed. */
export class Application {
  /** Where the items are that have yet to leave their names, and the reverse. */
  private readonly dirents = new Map<Item, DirEntry>();
  private readonly occupants = new Map<string, Item>();
  /** The inodes that have been made so far, for items and for the name logs of deleted folders. */
  private readonly made = new Map<Item, number>();
  private readonly madeFolders = new Map<number, number>();

  constructor(
    private readonly parts: Parts,
    private readonly layout: Layout,
    private readonly tree: TreeEdit,
  ) {}

  run(): void {
    const { layout, tree } = this;
    const items = layout.items.filter(({ isChanged }) => isChanged);
    const deletedFolders = layout.deletedFolders();
    // Destinations are looked up first, since making a folder changes what its name log leads to.
    const destinations = new Map(items.map((item) => [item, item.destination && layout.direntOf(item.destination)]));
    const depths = new Map(
      [...destinations].map(([item, dirent]) => [item, dirent && layout.planned.of(dirent)!.length]),
    );
    const arrive = (item: Item): void => this.arrive(item, destinations.get(item) ?? item.live!.dirent);

    this.rewriteInPlace(items);
    for (const item of items) {
      if (!item.isFolder && (item.isDeleted || item.rewrite === 'inode')) tree.remove(item.live!.dirent);
      else if (item.isLeaving) this.place(item, item.live!.dirent);
    }
    // Outer folders go first, so that none is ever moved into itself.
    const arriving = items.filter(({ destination, rewrite }) => destination || rewrite === 'inode');
    const folders = arriving.filter(({ isFolder }) => isFolder).sort((a, b) => depths.get(a)! - depths.get(b)!);
    folders.forEach(arrive);

    const waiting = new Set(arriving.filter(({ isFolder }) => !isFolder));
    for (const first of [...waiting].sort((a, b) => Number(!!a.linkTo) - Number(!!b.linkTo))) {
      // The file that has the name goes first, and so does the one that is linked to.
      const chain: Item[] = [];
      for (let item: Item | undefined = first; item && waiting.delete(item);) {
        chain.push(item);
        const dirent: DirEntry = this.resolve(destinations.get(item) ?? item.live!.dirent);
        item = item.linkTo && waiting.has(item.linkTo) ? item.linkTo : this.occupants.get(direntKey(dirent));
      }
      chain.reverse().forEach(arrive);
    }
    for (const item of deletedFolders) if (this.dirents.has(item)) tree.remove(this.dirents.get(item)!);
  }

  /** The names of one inode have the same history, so the first item that has the inode stands for them all. */
  private rewriteInPlace(items: readonly Item[]): void {
    const done = new Set<number>();
    for (const rewrite of ['content', 'attributes'])
      for (const { live, wanted } of items.filter((item) => item.rewrite === rewrite)) {
        if (done.has(live!.ino)) continue;
        done.add(live!.ino);
        const { mode, uid, gid, xattrs } = wanted!;
        if (rewrite === 'content') this.tree.write(live!.ino, this.stored({ ...wanted!, mtime: undefined }));
        else this.tree.setAttributes(live!.ino, { mode, uid, gid, xattrs });
      }
  }

  private arrive(item: Item, destination: DirEntry): void {
    const { tree } = this;
    const to = this.resolve(destination);
    const occupant = this.occupants.get(direntKey(to));
    if (occupant) this.clearAway(occupant);
    const from = this.release(item);
    if (from) return tree.rename(from, to);
    const { linkTo, wanted, live } = item;
    const keepsInode = linkTo?.wanted && linkTo.rewrite !== 'inode';
    const linked = linkTo && (this.made.get(linkTo) ?? (keepsInode ? linkTo.live?.ino : undefined));
    if (linked) tree.link(linked, to);
    const ino = linked ?? tree.create(to, this.stored(live ? { ...wanted!, mtime: undefined } : wanted!));
    this.made.set(item, ino);
    if (item.isFolder) this.madeFolders.set(-item.lineage.nameLog, ino);
  }

  /** Frees a name whose item cannot go to its own place yet, as when two files are to swap names. */
  private clearAway(item: Item): void {
    const { inodes } = this.parts;
    const from = this.release(item)!;
    if (item.isDeleted && inodes.entries(item.live!.ino).isEmpty) return this.tree.remove(from);
    const aside = { folder: from.folder, name: `.yore-undo-${item.live!.ino}` };
    while (inodes.at(aside)) aside.name += '-';
    this.tree.rename(from, aside);
    this.place(item, aside);
  }

  private place(item: Item, dirent: DirEntry): void {
    this.dirents.set(item, dirent);
    this.occupants.set(direntKey(dirent), item);
  }

  private release(item: Item): DirEntry | undefined {
    const dirent = this.dirents.get(item);
    this.dirents.delete(item);
    if (dirent) this.occupants.delete(direntKey(dirent));
    return dirent;
  }

  private resolve({ folder, name }: DirEntry): DirEntry {
    return { folder: this.madeFolders.get(folder) ?? folder, name };
  }

  private stored(value: Value): WantedNode {
    const { content } = value;
    return {
      ...value,
      content: typeof content === 'number' ? content : this.parts.archives.contents.addBytes(content),
    };
  }
}
