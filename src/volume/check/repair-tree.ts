import { EMPTY } from '../../archive/contents.js';
import { mendDirectory } from '../../store/repair/directory.js';
import { LINK } from '../../store/minor.js';
import type { Pacer } from '../../async/time-slicer.js';
import { now } from '../../os/clock.js';
import { type Name, ROOT_INODE } from '../file-system.js';
import { BLANK_INODE, type FolderEntry, type Inode, type Place, typeOf } from '../records/inodes.js';
import { type NameState, UNUSED } from '../records/name-logs.js';
import { isFile, isFolder, S_IFDIR, S_IFMT } from '../modes.js';
import type { Parts } from '../parts.js';
import { joinPath } from '../paths.js';
import { entriesKey, inodeKey, ledgerLinkKey } from '../records/well-known-nodes.js';
import { nodesWith } from './census.js';
import type { LossList } from './losses.js';
import { type LostAndFound, PRIVATE_OWNER, type RepairStep } from './lost-and-found.js';
import { dropUnknown, holdingVersion } from './repair-files.js';
import { markLoss } from './repair-marks.js';

/**
 * Makes the live tree whole again. Three records speak of each name: the folder's entry, the inode and the ledger.
 * Any that is lost is rebuilt from the others. Ledgers and archives must be readable already.
 */
export class TreeMender {
  /** The names found for each inode. */
  readonly found = new Map<number, { places: Place[]; path: Name }>();
  /** The inodes that say they are in each folder. */
  private readonly children = new Map<number, number[]>();

  constructor(
    private readonly parts: Parts,
    private readonly lostAndFound: LostAndFound,
    private readonly steps: RepairStep[],
    private readonly losses: LossList,
    /** The ledgers and archives that have lost entries. */
    private readonly shortened: ReadonlySet<number>,
    private readonly pacer: Pacer,
  ) {}

  async run(): Promise<void> {
    const { inodes } = this.parts;
    const all = await nodesWith(this.parts, inodeKey);
    for (const ino of all) {
      const { parent } = inodes.get(ino);
      if (!this.children.get(parent)?.push(ino)) this.children.set(parent, [ino]);
    }
    if (!inodes.find(ROOT_INODE)) this.rebuildFolder(ROOT_INODE, UNUSED, '');
    this.found.set(ROOT_INODE, { places: [], path: '' });
    await this.mendBelow(ROOT_INODE);
    for (const ino of all) if (!this.found.has(ino) && inodes.get(ino).nlink > 0) await this.adopt(ino);
    for (const [ino, { places }] of this.found) {
      inodes.setPlaces(ino, places);
      await this.pacer.pause();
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
    const { folder, path: folderPath } = this.lostAndFound.place;
    const name = this.lostAndFound.freeName(inodes.find(top)?.name.toString('latin1') || `#${top}`);
    const path = joinPath(folderPath, name);
    if (!inodes.find(top)) this.rebuildFolder(top, UNUSED, path);
    inodes.entries(folder).set(name, { ino: top, type: inodes.get(top).mode >>> 12 });
    this.found.set(top, { places: [{ folder, name }], path });
    this.steps.push({ action: 'salvaged', path, detail: 'the folder that it was in is not known' });
    if (isFolder(inodes.get(top))) await this.mendBelow(top);
    if (!this.found.has(folder))
      this.found.set(folder, { places: [{ folder: ROOT_INODE, name: folderPath }], path: folderPath });
  }

  private async mendBelow(top: number): Promise<void> {
    const { store, inodes } = this.parts;
    const pending = [top];
    for (let folder = pending.pop(); folder !== undefined; folder = pending.pop()) {
      const { path, places } = this.found.get(folder)!;
      if (mendDirectory(store, entriesKey(folder)))
        this.steps.push({ action: 'rebuilt', path, detail: 'its list of names' });
      const ledger = this.mendLedger(folder, places[0]);
      this.restoreNames(folder, ledger, path);
      for (const [name, entry] of [...inodes.entries(folder).entries()]) {
        const known = this.found.get(entry.ino);
        if (known && typeOf(entry) === S_IFDIR) inodes.entries(folder).delete(name);
        else if (known) known.places.push({ folder, name });
        else if (inodes.find(entry.ino) || this.rebuild({ folder, name }, entry, joinPath(path, name))) {
          this.found.set(entry.ino, { places: [{ folder, name }], path: joinPath(path, name) });
          if (typeOf(entry) === S_IFDIR) pending.push(entry.ino);
        }
        await this.pacer.pause();
      }
    }
  }

  /** Returns the folder's ledger, which is found again or begun anew if the link to it is lost. */
  private mendLedger(folder: number, place: Place | undefined): number {
    const { store, inodes, ledgers } = this.parts;
    const parent = place ? ledgers.of(place.folder) : 0;
    const { mode, uid, gid } = inodes.get(folder);
    const record = { folder, parent, mode, uid, gid };
    const state = place ? ledgers.state(parent, place.name) : UNUSED;
    const known = store.get(ledgerLinkKey(folder), LINK) ?? (state.gone || state.ledgerUntil ? 0 : state.ledger);
    const ledger = known || ledgers.create({ ...record, gates: [], mergedAt: 0 });
    ledgers.mend(ledger, record);
    ledgers.assign(folder, ledger);
    return ledger;
  }

  /** Gives a folder back the names that its inodes or its ledger say it has. */
  private restoreNames(folder: number, ledger: number, path: Name): void {
    const { store, inodes, ledgers } = this.parts;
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
    for (const [name, state] of ledgers.states({ node: ledger, until: Infinity })) {
      if (!state.gone)
        restore(name, state.mode, () => (isFolder(state) && ledgers.get(state.ledger).folder) || store.newNode());
    }
  }

  /** Makes a lost inode again from the history of its name. If that does not say what it held, the name goes. */
  private rebuild(place: Place, entry: FolderEntry, path: Name): boolean {
    const { parts, steps, losses } = this;
    const { ledgers, archives } = parts;
    const state = ledgers.state(ledgers.of(place.folder), place.name);
    const type = typeOf(entry);
    if (type === S_IFDIR) {
      this.rebuildFolder(entry.ino, state, path);
      return true;
    }
    const isKnown = !state.gone && (state.mode & S_IFMT) === type;
    const [number, version] = (isKnown && isFile(state) && archives.latest(state.archive)) || [];
    const mayBeOld = !!version && (this.shortened.has(state.archive) || number !== archives.lastNumber(state.archive));
    // A file's content may not rest on a replay, and an empty version that may be old is no stand-in.
    const isUsable =
      version && !archives.contents.isByOperation(version.content) && !(mayBeOld && version.content === EMPTY);
    if (!isKnown || (isFile(state) && !isUsable)) {
      dropUnknown(parts, place, path, steps, losses);
      return false;
    }
    const detail = `to version ${number}, the latest that is still listed`;
    if (mayBeOld) losses.add({ kind: 'file', path, detail: `it went back ${detail}` });
    parts.store.transact(() => {
      this.restoreInode(entry.ino, state, version && holdingVersion(parts, version));
      if (mayBeOld) markLoss(parts, place);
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
