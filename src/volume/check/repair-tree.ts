import { EMPTY } from '../../archive/contents.js';
import { repairDirectory } from '../../store/repair/directory.js';
import { LINK } from '../../store/minor.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { now } from '../../os/clock.js';
import { type Name, ROOT_INODE } from '../file-system.js';
import { BLANK_INODE, type DirEntryValue, type Inode, type DirEntry, typeOf } from '../records/inodes.js';
import { type NameState, UNUSED } from '../records/name-logs.js';
import { isFile, isFolder, S_IFDIR, S_IFMT } from '../modes.js';
import type { Parts } from '../parts.js';
import { joinPath } from '../paths.js';
import { entriesKey, inodeKey, nameLogLinkKey } from '../records/well-known-nodes.js';
import { walkInSlices } from '../walk.js';
import { nodesWith } from './census.js';
import type { LossList } from './losses.js';
import { type LostAndFound, PRIVATE_OWNER, type RepairStep } from './lost-and-found.js';
import { dropUnknown, type FoundNames, holdingVersion } from './repair-files.js';
import { markLoss } from './repair-marks.js';

/**
 * Makes the live tree whole again. Three records describe each name: the folder's entry, the inode and the name log.
 * Any that is lost is rebuilt from the others. Name logs and archives must be readable already.
 */
export class TreeRepairer {
  readonly found: FoundNames = new Map();
  /** For each folder, the inodes whose `parent` it is. */
  private readonly children = new Map<number, number[]>();

  constructor(
    private readonly parts: Parts,
    private readonly lostAndFound: LostAndFound,
    private readonly steps: RepairStep[],
    private readonly losses: LossList,
    /** The name logs and archives that have lost entries. */
    private readonly shortened: ReadonlySet<number>,
    private readonly slicer: TimeSlicer,
  ) {}

  async run(): Promise<void> {
    const { inodes } = this.parts;
    const all = await nodesWith(this.parts, inodeKey);
    for (const ino of all) {
      const { parent } = inodes.get(ino);
      if (!this.children.get(parent)?.push(ino)) this.children.set(parent, [ino]);
    }
    if (!inodes.find(ROOT_INODE)) this.rebuildFolder(ROOT_INODE, UNUSED, '');
    this.found.set(ROOT_INODE, { dirents: [], path: '' });
    await this.repairBelow(ROOT_INODE);
    for (const ino of all) if (!this.found.has(ino) && inodes.get(ino).nlink > 0) await this.adopt(ino);
    for (const [ino, { dirents }] of this.found) {
      inodes.setDirents(ino, dirents);
      await this.slicer.pause();
    }
  }

  /** Puts the topmost lost folder above an inode, or the inode itself, into lost+found. */
  private async adopt(lost: number): Promise<void> {
    const { inodes } = this.parts;
    const above = new Set([lost]);
    let top = lost;
    for (
      let parent = inodes.get(top).parent;
      parent && !this.found.has(parent) && !above.has(parent);
      parent = inodes.find(top)?.parent ?? 0
    ) {
      above.add((top = parent));
    }
    const { folder, path: folderPath } = this.lostAndFound.ensureFolder();
    const name = this.lostAndFound.freeName(inodes.find(top)?.name.toString('latin1') || `#${top}`);
    const path = joinPath(folderPath, name);
    if (!inodes.find(top)) this.rebuildFolder(top, UNUSED, path);
    inodes.entries(folder).set(name, { ino: top, type: inodes.get(top).mode >>> 12 });
    this.found.set(top, { dirents: [{ folder, name }], path });
    this.steps.push({ action: 'salvaged', path, detail: 'the folder that it was in is not known' });
    if (isFolder(inodes.get(top))) await this.repairBelow(top);
    if (!this.found.has(folder))
      this.found.set(folder, { dirents: [{ folder: ROOT_INODE, name: folderPath }], path: folderPath });
  }

  private async repairBelow(top: number): Promise<void> {
    const folders = walkInSlices<number, [Name, number][]>(top, { children: ({ state }) => state }, this.slicer);
    for await (const visit of folders) visit.state = await this.repairFolder(visit.node);
  }

  /** Repairs a folder's entries and the inodes that they name. Returns the subfolders that were not in `found` yet. */
  private async repairFolder(folder: number): Promise<[Name, number][]> {
    const { store, inodes } = this.parts;
    const { path, dirents } = this.found.get(folder)!;
    const subfolders: [Name, number][] = [];
    if (repairDirectory(store, entriesKey(folder)))
      this.steps.push({ action: 'rebuilt', path, detail: 'its list of names' });
    const nameLog = this.repairNameLog(folder, dirents[0]);
    this.restoreNames(folder, nameLog, path);
    for (const [name, entry] of [...inodes.entries(folder).entries()]) {
      const known = this.found.get(entry.ino);
      if (known && typeOf(entry) === S_IFDIR) inodes.entries(folder).delete(name);
      else if (known) known.dirents.push({ folder, name });
      else if (inodes.find(entry.ino) || this.rebuild({ folder, name }, entry, joinPath(path, name))) {
        this.found.set(entry.ino, { dirents: [{ folder, name }], path: joinPath(path, name) });
        if (typeOf(entry) === S_IFDIR) subfolders.push([name, entry.ino]);
      }
      await this.slicer.pause();
    }
    return subfolders.reverse();
  }

  /** Returns the folder's name log. If the link to it is lost, finds it through the parent's, or makes a new one. */
  private repairNameLog(folder: number, dirent: DirEntry | undefined): number {
    const { store, inodes, nameLogs } = this.parts;
    const parent = dirent ? nameLogs.of(dirent.folder) : 0;
    const { mode, uid, gid } = inodes.get(folder);
    const record = { folder, parent, mode, uid, gid };
    const state = dirent ? nameLogs.state(parent, dirent.name) : UNUSED;
    const known = store.get(nameLogLinkKey(folder), LINK) ?? (state.gone || state.nameLogUntil ? 0 : state.nameLog);
    const nameLog = known || nameLogs.create({ ...record, formerFolders: [], mergedAt: 0 });
    nameLogs.repair(nameLog, record);
    nameLogs.assign(folder, nameLog);
    return nameLog;
  }

  /** Gives a folder back the names that its inodes or its name log say it has. */
  private restoreNames(folder: number, nameLog: number, path: Name): void {
    const { store, inodes, nameLogs } = this.parts;
    const entries = inodes.entries(folder);
    const restore = (name: Name, mode: number, ino: () => number): void => {
      if (entries.get(name)) return;
      entries.set(name, { ino: ino(), type: (mode & S_IFMT) >>> 12 });
      this.steps.push({ action: 'rebuilt', path: joinPath(path, name), detail: 'its name' });
    };
    for (const ino of this.children.get(folder) ?? []) {
      const { name, mode } = inodes.get(ino);
      if (!this.found.has(ino)) restore(name.toString('latin1'), mode, () => ino);
    }
    for (const [name, state] of nameLogs.states({ node: nameLog, until: Infinity })) {
      if (!state.gone)
        restore(name, state.mode, () => (isFolder(state) && nameLogs.get(state.nameLog).folder) || store.newNode());
    }
  }

  /** Makes a lost inode again from the history of its name. If history lacks the content, removes the name. */
  private rebuild(dirent: DirEntry, entry: DirEntryValue, path: Name): boolean {
    const { parts, steps, losses } = this;
    const { nameLogs, archives } = parts;
    const state = nameLogs.state(nameLogs.of(dirent.folder), dirent.name);
    const type = typeOf(entry);
    if (type === S_IFDIR) {
      this.rebuildFolder(entry.ino, state, path);
      return true;
    }
    const isKnown = !state.gone && (state.mode & S_IFMT) === type;
    const [number, version] = (isKnown && isFile(state) && archives.latest(state.archive)) || [];
    const mayBeOld = !!version && (this.shortened.has(state.archive) || number !== archives.lastNumber(state.archive));
    // A live file's content must not need a replay, and an empty version that may be outdated is no substitute.
    const isUsable =
      version && !archives.contents.isByOperation(version.content) && !(mayBeOld && version.content === EMPTY);
    if (!isKnown || (isFile(state) && !isUsable)) {
      dropUnknown(parts, dirent, path, steps, losses);
      return false;
    }
    const detail = `to version ${number}, the latest that is still listed`;
    if (mayBeOld) losses.add({ kind: 'file', path, detail: `it went back ${detail}` });
    parts.store.transact(() => {
      this.restoreInode(entry.ino, state, version && holdingVersion(parts, version));
      if (mayBeOld) markLoss(parts, dirent);
    });
    steps.push(
      mayBeOld
        ? { action: 'reverted', path, detail }
        : { action: 'rebuilt', path, detail: 'its attributes, from its history' },
    );
    return true;
  }

  private rebuildFolder(ino: number, state: NameState, path: Name): void {
    const isKnown = !state.gone && isFolder(state);
    this.restoreInode(ino, isKnown ? state : { ...UNUSED, ...PRIVATE_OWNER, mode: S_IFDIR | 0o700 });
    this.steps.push({ action: 'rebuilt', path, detail: `its attributes${isKnown ? ', from its history' : ''}` });
  }

  private restoreInode(ino: number, { mode, uid, gid, rdev, target, xattrs }: NameState, more?: Partial<Inode>): void {
    const time = now();
    const attributes = { mode, uid, gid, rdev, target, xattrs, nlink: 1, atime: time, mtime: time, ctime: time };
    this.parts.inodes.restore(ino, { ...BLANK_INODE, ...attributes, ...more });
  }
}
