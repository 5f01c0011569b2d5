import { EMPTY } from '../../../archive/contents.js';
import { NO_BYTES } from '../../../store/schema.js';
import { type Name, ROOT_INODE } from '../../file-system.js';
import { isFolder } from '../../modes.js';
import type { Parts } from '../../parts.js';
import { joinPath } from '../../paths.js';
import type { DirEntry } from '../../records/inodes.js';
import type { Pausing } from '../../walk.js';
import { Item } from './items.js';
import { Lineage } from './lineages.js';
import type { Place } from './timeline.js';

/** The paths of one arrangement of the folders. A folder that does not exist has its name log's number, negated. */
export class Paths {
  private readonly known = new Map<number, Name>([[ROOT_INODE, '']]);

  constructor(private readonly direntOf: (folder: number) => DirEntry | undefined) {}

  /** Undefined if the folders above do not lead to the root. */
  of({ folder, name }: DirEntry): Name | undefined {
    const above = new Map<number, Name>();
    let top = folder;
    while (!this.known.has(top)) {
      const dirent = above.has(top) ? undefined : this.direntOf(top);
      if (!dirent) return undefined;
      above.set(top, dirent.name);
      top = dirent.folder;
    }
    let path = this.known.get(top)!;
    for (const [inner, innerName] of [...above].reverse()) this.known.set(inner, (path = joinPath(path, innerName)));
    return joinPath(path, name);
  }
}

export function direntKey({ folder, name }: DirEntry): string {
  return `${folder}/${name}`;
}

/**
 * Makes the items of a plan fit together: each name goes to one file, each file has a folder to go to, and a folder is
 * deleted only if nothing stays in it. It cancels the items that do not fit.
 */
export class Layout {
  /** Where things are now, and where deleted folders last were. */
  readonly present = new Paths((folder) => this.presentDirent(folder));
  /** Where things will be. It is valid once `settle` has returned. */
  planned = this.present;
  /** The items that have a name now, by that name. */
  readonly occupants = new Map<string, Item>();
  /** By the folder's own name log. */
  private readonly folders = new Map<number, Item>();

  constructor(
    private readonly parts: Parts,
    readonly items: Item[],
  ) {
    for (const item of items) {
      if (item.live) this.occupants.set(direntKey(item.live.dirent), item);
      if (item.isFolder) this.folders.set(item.lineage.nameLog, item);
    }
  }

  direntOf({ nameLog, name }: Place): DirEntry {
    return {
      folder: this.folders.get(nameLog)?.live?.ino ?? (this.parts.nameLogs.get(nameLog).folder || -nameLog),
      name,
    };
  }

  /** Where an item is now, or was last. */
  pathOf({ live, lineage }: Item): Name {
    return live ? this.present.of(live.dirent)! : this.pathOfPlace(lineage.place);
  }

  pathOfPlace(place: Place): Name {
    return this.present.of(this.direntOf(place)) ?? place.name;
  }

  /** Cancelling one item can leave another without room, so this repeats until nothing more is cancelled. */
  async settle(pausing: Pausing): Promise<void> {
    while (await this.cancelMisfits(pausing));
  }

  private async cancelMisfits(pausing: Pausing): Promise<boolean> {
    let hasChanged = false;
    const [claimed, filled] = [new Set<string>(), new Set<number>()];
    this.planned = new Paths((folder) => this.plannedDirent(folder));
    // The loop also reaches the folders that `bringBack` adds.
    for (const item of this.items) {
      if (!item.destination) continue;
      const dirent = this.direntOf(item.destination);
      if (dirent.folder < 0 && this.bringBack(-dirent.folder)) hasChanged = true;
      if (!this.claim(item, dirent, claimed)) hasChanged = true;
      filled.add(dirent.folder);
      await pausing.pause();
    }
    if (hasChanged) return true;
    const homeless = this.items.filter(
      ({ destination }) => destination && !this.planned.of(this.direntOf(destination)),
    );
    // The files in a folder may fit once that folder stays where it is.
    const movedFolder = homeless.find(({ isFolder, live }) => isFolder && live);
    for (const item of movedFolder ? [movedFolder] : homeless) item.cancel('folder');
    if (homeless.length > 0) return true;
    for (const item of this.deletedFolders()) {
      await pausing.pause();
      if (!filled.has(item.live!.ino) && this.isEmptied(item.live!.ino)) continue;
      item.cancel('contents');
      hasChanged = true;
    }
    return hasChanged;
  }

  /** Those inside a folder come before it. */
  deletedFolders(): Item[] {
    const deleted = this.items.filter(({ isFolder, isDeleted }) => isFolder && isDeleted);
    return deleted.sort((a, b) => this.pathOf(b).length - this.pathOf(a).length);
  }

  /** Returns false if the name is not free, and the item is therefore cancelled. */
  private claim(item: Item, dirent: DirEntry, claimed: Set<string>): boolean {
    const { inodes, trees } = this.parts;
    const key = direntKey(dirent);
    const ino = dirent.folder > 0 && !this.occupants.get(key)?.isLeaving ? inodes.at(dirent)?.ino : undefined;
    if (ino === undefined && !claimed.has(key)) {
      claimed.add(key);
      return true;
    }
    // A folder that stays at the name of a deleted one takes in the files that come back.
    const standIn = ino !== undefined && item.isFolder && !item.live ? trees.live(ino) : undefined;
    const isShared = standIn !== undefined && isFolder(standIn);
    if (isShared) item.live = { ino: standIn.ino, dirent, value: standIn };
    item.cancel(isShared ? undefined : 'taken');
    return false;
  }

  /** Plans to make a deleted folder again, because something is to go into it. Returns whether that is news. */
  private bringBack(nameLog: number): boolean {
    const item = this.deletedFolder(nameLog);
    if (!item || item.destination || item.reason) return false;
    const { mode, uid, gid } = this.parts.nameLogs.get(nameLog);
    item.wanted = { mode, uid, gid, rdev: 0, target: NO_BYTES, xattrs: [], content: EMPTY };
    item.destination = item.lineage.place;
    return true;
  }

  private deletedFolder(nameLog: number): Item | undefined {
    const { nameLogs } = this.parts;
    if (this.folders.has(nameLog)) return this.folders.get(nameLog);
    const { parent } = nameLogs.get(nameLog);
    let last: { name: Name; moment: number } | undefined;
    for (const [name, moment] of parent ? nameLogs.moments(parent) : [])
      if (moment > (last?.moment ?? 0) && nameLogs.recorded(parent, name, moment)?.nameLog === nameLog)
        last = { name, moment };
    if (!last) return undefined;
    const item = new Item(new Lineage({ nameLog: parent, name: last.name }, undefined, nameLog), undefined);
    this.folders.set(nameLog, item);
    this.items.push(item);
    return item;
  }

  private isEmptied(folder: number): boolean {
    for (const [name] of this.parts.inodes.entries(folder).entries())
      if (!this.occupants.get(direntKey({ folder, name }))?.isLeaving) return false;
    return true;
  }

  private presentDirent(folder: number): DirEntry | undefined {
    if (folder > 0) return this.parts.inodes.direntsOf(folder)[0];
    const item = this.deletedFolder(-folder);
    return item && this.direntOf(item.lineage.place);
  }

  private plannedDirent(folder: number): DirEntry | undefined {
    const now = folder > 0 ? this.presentDirent(folder) : undefined;
    const item = now ? this.occupants.get(direntKey(now)) : this.folders.get(-folder);
    return item?.destination ? this.direntOf(item.destination) : now;
  }
}
