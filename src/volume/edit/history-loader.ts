import type { Version } from '../../archive/archives.js';
import { EMPTY } from '../../archive/contents.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { YoreError } from '../../errors.js';
import { now, type Timestamp } from '../../os/clock.js';
import type { ClockJump } from '../clock-jumps.js';
import { type Name, ROOT_INODE } from '../file-system.js';
import { affinityOf } from '../history/version-recorder.js';
import { isFile, isFolder, PERMISSIONS, S_IFDIR } from '../modes.js';
import type { Parts } from '../parts.js';
import { BLANK_INODE, changedInode, contentFields } from '../records/inodes.js';
import { changedState, type NameLog, type NameState, UNUSED } from '../records/name-logs.js';
import { type Listing, type Visit, walk } from '../walk.js';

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

/**
 * Fills a new, unmounted volume with another store's history, record by record, as a clone does. `finish` then builds
 * the live tree that this history ends in. Moments are kept as they are; node numbers are the caller's to translate.
 */
export class HistoryLoader {
  /** The name log of the top folder. */
  readonly root: number;
  private latestMoment = 0;

  constructor(private readonly parts: Parts) {
    if (!parts.inodes.entries(ROOT_INODE).isEmpty)
      throw new YoreError('ENOTEMPTY', 'history can be loaded only into an empty volume');
    this.root = parts.nameLogs.of(ROOT_INODE);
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

  /**
   * Takes over the other store's clock jumps, and makes an inode for each name that history shows as present. `onNode`
   * is called in the transaction that makes each.
   */
  async finish(jumps: readonly ClockJump[], slicer: TimeSlicer, onNode?: OnLoadedNode): Promise<void> {
    const { store, inodes, nameLogs, clock, recorder } = this.parts;
    clock.adopt(jumps, this.latestMoment);
    const { mode, uid, gid } = nameLogs.get(this.root);
    inodes.update(ROOT_INODE, { mode: S_IFDIR | (mode & PERMISSIONS), uid, gid });
    // The state of a visit is the inode that was made for it, or 0.
    const children = ({ state: folder }: { state: number }): Listing<NameState> =>
      nameLogs.states({ node: nameLogs.of(folder), until: Infinity });
    const visits = walk(UNUSED, { state: ROOT_INODE, children });
    const makeSome = (): boolean => {
      for (let made = 0; made < INODES_AT_ONCE; made++) {
        const { done, value: visit } = visits.next();
        if (done) return false;
        if (!visit.parent) continue;
        visit.state = visit.node.gone ? 0 : this.makeInode(visit.parent.state, visit, onNode);
        if (!visit.state || !isFolder(visit.node)) visit.skip();
      }
      return true;
    };
    while (store.transact(makeSome)) await slicer.pause();
    recorder.rulesChanged();
  }

  private noteMoment(moment: number): number {
    this.latestMoment = Math.max(this.latestMoment, moment);
    return moment;
  }

  /** Returns 0 if it makes none. It bypasses the tree editor, which would record in history what history has already. */
  private makeInode(
    folder: number,
    { name, path, node: state }: Visit<NameState, number>,
    onNode?: OnLoadedNode,
  ): number {
    const { store, inodes, nameLogs, archives, clock } = this.parts;
    const { mode, uid, gid, rdev, target, xattrs } = state;
    const nameLog = nameLogs.of(folder);
    const [number = 0, version] = (isFile(state) && state.archive && archives.latest(state.archive)) || [];
    // A push that was cut short may lack a file's versions, or show a folder in two places.
    if (isFolder(state) ? !state.nameLog || nameLogs.get(state.nameLog).folder !== 0 : isFile(state) && !version) {
      const gone = { gone: true, ordinary: true, nameLogUntil: state.nameLog && this.latestMoment };
      nameLogs.record(nameLog, name, clock.next(), changedState(state, gone));
      return 0;
    }
    const content = version?.content ?? EMPTY;
    const mtime =
      onNode?.({ path, state, number, content }) ??
      version?.mtime ??
      clock.timestampOf(version?.time ?? nameLogs.changedAt(nameLog, name, Infinity));
    const [ino, time, nlink] = [store.newNode(), now(), isFolder(state) ? 2 : 0];
    const file = changedInode(BLANK_INODE, contentFields(content, archives.contents.get(content)));
    inodes.add(ino, changedInode(file, { mode, uid, gid, rdev, target, xattrs, mtime, atime: time, nlink }));
    archives.contents.pin(content);
    inodes.enter({ folder, name }, ino, time);
    if (version) store.count('regularFiles', 1);
    if (isFolder(state)) {
      nameLogs.assign(ino, state.nameLog);
      nameLogs.update(state.nameLog, { folder: ino });
    }
    return ino;
  }
}
