import type { Version } from '../../archive/archives.js';
import { EMPTY } from '../../archive/contents.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { invariant, YoreError } from '../../errors.js';
import { now, type Timestamp } from '../../os/clock.js';
import type { ClockJump } from '../clock-jumps.js';
import { type Name, ROOT_INODE } from '../file-system.js';
import { affinityOf } from '../history/version-recorder.js';
import { isFile, isFolder, PERMISSIONS, S_IFDIR } from '../modes.js';
import type { Parts } from '../parts.js';
import { joinPath } from '../paths.js';
import { BLANK_INODE, changedInode, contentFields } from '../records/inodes.js';
import { changedState, type NameLog, type NameState } from '../records/name-logs.js';

const INODES_AT_ONCE = 250;

/** A node of the live tree that a `HistoryLoader` builds. `number` and `content` are those of a file's latest version. */
export interface LoadedNode {
  readonly path: Name;
  readonly state: NameState;
  readonly number: number;
  readonly content: number;
}

/** May return the node's mtime, if it knows that more exactly than history does. */
type OnLoadedNode = (node: LoadedNode) => Timestamp | undefined;

interface LiveFolder {
  readonly ino: number;
  readonly nameLog: number;
  readonly path: Name;
}

/**
 * Fills a new, unmounted volume with another store's history, record by record, as a clone does, and builds the
 * live tree that this history ends in. Moments are kept as they are; node numbers are the caller's to translate.
 */
export class HistoryLoader {
  /** The name log of the top folder. */
  readonly root: number;
  private latestMoment = 0;
  /** A folder gets its entries once its name log is in both: it is complete, and the folder has an inode. */
  private readonly completed = new Set<number>();
  private readonly emptyFolders = new Map<number, LiveFolder>();
  /** The names that history shows as present, and that could get no inode. */
  private readonly leftOut: [nameLog: number, name: Name][] = [];

  constructor(private readonly parts: Parts) {
    if (!parts.inodes.entries(ROOT_INODE).isEmpty)
      throw new YoreError('ENOTEMPTY', 'history can be loaded only into an empty volume');
    this.root = parts.nameLogs.of(ROOT_INODE);
    this.emptyFolders.set(this.root, { ino: ROOT_INODE, nameLog: this.root, path: '' });
  }

  /** The name log is private to the store's owner until `describeNameLog` says otherwise. */
  createNameLog(): number {
    const { nameLogs } = this.parts;
    const { uid, gid } = nameLogs.get(this.root);
    return nameLogs.create({ mode: S_IFDIR | 0o700, uid, gid, folder: 0, parent: 0, formerFolders: [], mergedAt: 0 });
  }

  describeNameLog(nameLog: number, record: Omit<NameLog, 'folder'>): void {
    this.noteMoment(record.mergedAt);
    this.parts.nameLogs.update(nameLog, record);
  }

  addState(nameLog: number, name: Name, moment: number, state: NameState): void {
    this.parts.nameLogs.record(nameLog, name, this.noteMoment(moment), state);
  }

  createArchive(): number {
    return this.parts.archives.create();
  }

  /** Add the versions of an archive in order. With no `version`, the number is only used up. */
  addVersion(archive: number, number: number, version: Version | undefined, name: Name): void {
    this.noteMoment(version?.time ?? 0);
    this.parts.archives.reinstate(archive, number, version, affinityOf(name));
  }

  addTag(name: Name, moment: number): void {
    this.parts.tags.set(name, this.noteMoment(moment));
  }

  /** Takes over the other store's clock jumps. Call it before `complete`, since the times of files depend on them. */
  adoptJumps(jumps: readonly ClockJump[]): void {
    this.parts.clock.adopt(jumps, 0);
  }

  /**
   * Says that a name log has all its states, and their archives all their versions. If its folder is in the live tree,
   * each name that history shows as present gets an inode now, while its records are still in memory. `onNode` is
   * called in the transaction that makes each.
   */
  async complete(nameLog: number, slicer: TimeSlicer, onNode?: OnLoadedNode): Promise<void> {
    const { store, nameLogs } = this.parts;
    const { completed, emptyFolders } = this;
    completed.add(nameLog);
    for (const ready = [nameLog]; ready.length > 0;) {
      const node = ready.pop()!;
      const folder = emptyFolders.get(node);
      if (!folder) continue;
      emptyFolders.delete(node);
      completed.delete(node);
      const states = nameLogs.states({ node, until: Infinity });
      const makeSome = (): boolean => {
        for (let count = 0; count < INODES_AT_ONCE; count++) {
          const next = states.next();
          if (next.done) return false;
          const [name, state] = next.value;
          const ino = state.gone ? 0 : this.makeInode(folder, name, state, onNode);
          if (!ino || !isFolder(state)) continue;
          emptyFolders.set(state.nameLog, { ino, nameLog: state.nameLog, path: joinPath(folder.path, name) });
          if (completed.has(state.nameLog)) ready.push(state.nameLog);
        }
        return true;
      };
      for (let hasMore = true; hasMore; await slicer.pause()) hasMore = store.transact(makeSome);
    }
  }

  /** Call it once every name log is complete. */
  async finish(slicer: TimeSlicer): Promise<void> {
    const { store, inodes, nameLogs, clock, recorder } = this.parts;
    invariant(this.emptyFolders.size === 0, 'the name log of every live folder must be complete');
    clock.adopt([...clock.jumps()], this.latestMoment);
    const { mode, uid, gid } = nameLogs.get(this.root);
    inodes.update(ROOT_INODE, { mode: S_IFDIR | (mode & PERMISSIONS), uid, gid });
    for (const [nameLog, name] of this.leftOut) {
      const state = nameLogs.state(nameLog, name);
      const gone = { gone: true, ordinary: true, nameLogUntil: state.nameLog && this.latestMoment };
      store.transact(() => nameLogs.record(nameLog, name, clock.next(), changedState(state, gone)));
      await slicer.pause();
    }
    recorder.rulesChanged();
  }

  private noteMoment(moment: number): number {
    this.latestMoment = Math.max(this.latestMoment, moment);
    return moment;
  }

  /** Returns 0 if it makes none. It bypasses the tree editor, which would record in history what history has already. */
  private makeInode(folder: LiveFolder, name: Name, state: NameState, onNode?: OnLoadedNode): number {
    const { store, inodes, nameLogs, archives, clock } = this.parts;
    const { mode, uid, gid, rdev, target, xattrs } = state;
    const { nameLog } = folder;
    const [number = 0, version] = (isFile(state) && state.archive && archives.latest(state.archive)) || [];
    // A push that was cut short may lack a file's versions, or show a folder in two places.
    if (isFolder(state) ? !state.nameLog || nameLogs.get(state.nameLog).folder !== 0 : isFile(state) && !version) {
      this.leftOut.push([nameLog, name]);
      return 0;
    }
    const content = version?.content ?? EMPTY;
    const mtime =
      onNode?.({ path: joinPath(folder.path, name), state, number, content }) ??
      version?.mtime ??
      clock.timestampOf(version?.time ?? nameLogs.changedAt(nameLog, name, Infinity));
    const [ino, time, nlink] = [store.newNode(), now(), isFolder(state) ? 2 : 0];
    const file = changedInode(BLANK_INODE, contentFields(content, archives.contents.get(content)));
    inodes.add(ino, changedInode(file, { mode, uid, gid, rdev, target, xattrs, mtime, atime: time, nlink }));
    archives.contents.pin(content);
    inodes.enter({ folder: folder.ino, name }, ino, time);
    if (version) store.count('regularFiles', 1);
    if (isFolder(state)) {
      nameLogs.assign(ino, state.nameLog);
      nameLogs.update(state.nameLog, { folder: ino });
    }
    return ino;
  }
}
