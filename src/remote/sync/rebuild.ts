import { EMPTY } from '../../archive/contents.js';
import { now } from '../../os/clock.js';
import { type Name, ROOT_INODE } from '../../volume/file-system.js';
import { affinityOf } from '../../volume/api/types.js';
import { BLANK_INODE, changedInode } from '../../volume/records/inodes.js';
import { changedState, type NameState } from '../../volume/api/types.js';
import { isFile, isFolder, PERMISSIONS, S_IFDIR } from '../../volume/modes.js';
import type { Parts } from '../../volume/parts.js';
import { despiteCollections } from '../catalog.js';
import { local } from '../format/owners.js';
import { checkedName, RemoteDamage } from '../format/records.js';
import type { Image } from '../image.js';
import { Downloader } from '../state/downloader.js';
import type { Replica } from '../state/replica.js';

/** Makes a device's history, and then its tree, in a volume that is empty. Only node numbers differ from the original. */
export class Rebuilding {
  /** Versions whose contents the remote no longer has, or cannot give. */
  readonly lost: { name: Name; number: number; problem: string }[] = [];
  private readonly parts: Parts;
  private readonly nameLogs = new Map<number, number>();
  private readonly archives = new Map<number, { node: number; name: Name }>();
  private latest = 0;

  constructor(
    private readonly replica: Replica,
    private readonly image: Image,
    private readonly onVersion: () => Promise<void>,
  ) {
    this.parts = replica.remoteState.parts;
  }

  async run(): Promise<void> {
    const { nameLogs, tags, clock } = this.parts;
    this.nameLogs.set(this.image.device.root, nameLogs.of(ROOT_INODE));
    for (const [theirs, ours] of this.nameLogs) await this.fillNameLog(theirs, ours);
    for (const [theirs, { node, name }] of this.archives) await this.fillArchive(theirs, node, name);
    for (const { name, time } of this.image.tags) tags.set(checkedName(name), this.noted(time));
    clock.adopt(this.image.jumps(), this.latest);
    await this.growTree();
  }

  private noted(time: number): number {
    this.latest = Math.max(this.latest, time);
    return time;
  }

  private nameLogFor(theirs: number): number {
    const closed = {
      ...this.parts.nameLogs.get(this.parts.nameLogs.of(ROOT_INODE)),
      mode: S_IFDIR | 0o700,
      folder: 0,
      parent: 0,
      gates: [],
      mergedAt: 0,
    };
    if (theirs && !this.nameLogs.has(theirs)) this.nameLogs.set(theirs, this.parts.nameLogs.create(closed));
    return this.nameLogs.get(theirs) ?? 0;
  }

  private archiveFor(theirs: number, name: Name): number {
    if (theirs && !this.archives.has(theirs)) this.archives.set(theirs, { node: this.parts.archives.create(), name });
    return this.archives.get(theirs)?.node ?? 0;
  }

  private async fillNameLog(theirs: number, ours: number): Promise<void> {
    const { store, nameLogs } = this.parts;
    const record = this.image.nameLogs.get(theirs);
    if (record) {
      const gates = record.gates.map((gate) => ({ ...local(gate), until: gate.until }));
      nameLogs.update(ours, {
        ...local(record),
        parent: this.nameLogFor(record.parent),
        gates,
        mergedAt: this.noted(record.mergedAt),
      });
    }
    for (const { name: bytes, time, state } of this.image.statesOf(theirs)) {
      const name = checkedName(bytes);
      if (!state) continue;
      store.transact(() => {
        const nodes = {
          archive: this.archiveFor(state.archive, name),
          nameLog: this.nameLogFor(state.nameLog),
          movedTo: this.nameLogFor(state.movedTo),
        };
        nameLogs.record(ours, name, this.noted(time), changedState(state, { ...local(state), ...nodes }));
      });
      await this.replica.slicer.pause();
    }
  }

  private async fillArchive(theirs: number, ours: number, name: Name): Promise<void> {
    const {
      replica,
      parts: { archives },
    } = this;
    const downloader = new Downloader(replica);
    let similar = EMPTY;
    for (const { number, version, content: id } of this.image.versionsOf(theirs)) {
      const content =
        version &&
        (await despiteCollections(replica.remote, replica, () => downloader.fetch(id, similar)).catch(
          (error: unknown) => {
            if (!(error instanceof RemoteDamage)) throw error;
            return void this.lost.push({ name, number, problem: error.message });
          },
        ));
      const isKept = version && content !== undefined;
      const own = isKept
        ? { ...local(version), time: this.noted(version.time), mtime: version.mtime, program: version.program, content }
        : undefined;
      archives.reinstate(ours, number, own, affinityOf(name));
      downloader.release();
      similar = content ?? similar;
      await this.onVersion();
      await replica.slicer.pause();
    }
  }

  private async growTree(): Promise<void> {
    const { store, inodes, nameLogs } = this.parts;
    const { mode, uid, gid } = nameLogs.get(nameLogs.of(ROOT_INODE));
    inodes.update(ROOT_INODE, { mode: S_IFDIR | (mode & PERMISSIONS), uid, gid });
    const folders = [ROOT_INODE];
    for (const folder of folders) {
      for (const [name, state] of nameLogs.states({ node: nameLogs.of(folder), until: Infinity })) {
        const ino = state.gone ? undefined : store.transact(() => this.grow(folder, name, state));
        if (ino && isFolder(state)) folders.push(ino);
        await this.replica.slicer.pause();
      }
    }
  }

  /** Makes what bears a name, with no word to history, which has it already. */
  private grow(folder: number, name: Name, state: NameState): number | undefined {
    const { store, inodes, nameLogs, archives, clock } = this.parts;
    const { mode, uid, gid, rdev, target, xattrs } = state;
    const version = isFile(state) && state.archive ? archives.latest(state.archive)?.[1] : undefined;
    // A push that was cut short may lack a file's versions, or show a folder in two places.
    if (isFolder(state) ? !state.nameLog || nameLogs.get(state.nameLog).folder !== 0 : isFile(state) && !version) {
      nameLogs.record(
        nameLogs.of(folder),
        name,
        clock.next(),
        changedState(state, { gone: true, ordinary: true, nameLogUntil: state.nameLog && this.latest }),
      );
      return undefined;
    }
    const content = version?.content ?? EMPTY;
    const { data, tally } = archives.contents.get(content);
    const mtime =
      version?.mtime ?? clock.timestampOf(version?.time ?? nameLogs.changedAt(nameLogs.of(folder), name, Infinity));
    const ino = store.newNode();
    const file = { content, size: data.length, holes: tally.holes, nlink: isFolder(state) ? 2 : 0 };
    inodes.add(ino, changedInode(BLANK_INODE, { mode, uid, gid, rdev, target, xattrs, mtime, atime: now(), ...file }));
    archives.contents.pin(content);
    inodes.enter({ folder, name }, ino, now());
    if (version) store.count('regularFiles', 1);
    if (isFolder(state)) {
      nameLogs.assign(ino, state.nameLog);
      nameLogs.update(state.nameLog, { folder: ino });
    }
    return ino;
  }
}
