import { EMPTY } from '../../archive/contents.js';
import { changedState, type HistoryLoader } from '../../volume/api/types.js';
import type { Name } from '../../volume/file-system.js';
import { retryAfterCollection } from '../catalog.js';
import { local } from '../format/owners.js';
import { checkedName, RemoteDamage } from '../format/records.js';
import type { Image } from '../image.js';
import { Downloader } from '../state/downloader.js';
import type { Replica } from '../state/replica.js';

/** Loads one device's image into an empty volume. Only node numbers differ from the original. */
export class ImageLoader {
  /** Versions whose contents the remote no longer has, or cannot give. */
  readonly lost: { name: Name; number: number; problem: string }[] = [];
  /** `nameLogs` and `archives` map the device's node numbers to ours. They grow while `run` iterates over them. */
  private readonly nameLogs = new Map<number, number>();
  private readonly archives = new Map<number, { node: number; name: Name }>();

  constructor(
    private readonly replica: Replica,
    private readonly image: Image,
    private readonly loader: HistoryLoader,
    private readonly onVersion: () => Promise<void>,
  ) {}

  async run(): Promise<void> {
    const { image, loader } = this;
    this.nameLogs.set(image.device.root, loader.root);
    for (const [theirs, ours] of this.nameLogs) await this.fillNameLog(theirs, ours);
    for (const [theirs, { node, name }] of this.archives) await this.fillArchive(theirs, node, name);
    for (const { name, time } of image.tags) loader.addTag(checkedName(name), time);
    await loader.finish(image.jumps(), this.replica.slicer);
  }

  private nameLogFor(theirs: number): number {
    if (theirs && !this.nameLogs.has(theirs)) this.nameLogs.set(theirs, this.loader.createNameLog());
    return this.nameLogs.get(theirs) ?? 0;
  }

  private archiveFor(theirs: number, name: Name): number {
    if (theirs && !this.archives.has(theirs)) this.archives.set(theirs, { node: this.loader.createArchive(), name });
    return this.archives.get(theirs)?.node ?? 0;
  }

  private async fillNameLog(theirs: number, ours: number): Promise<void> {
    const { image, loader, replica } = this;
    const record = image.nameLogs.get(theirs);
    if (record) {
      const formerFolders = record.formerFolders.map((folder) => ({ ...local(folder), until: folder.until }));
      const { mergedAt } = record;
      loader.describeNameLog(ours, {
        ...local(record),
        parent: this.nameLogFor(record.parent),
        formerFolders,
        mergedAt,
      });
    }
    for (const { name: bytes, time, state } of image.statesOf(theirs)) {
      const name = checkedName(bytes);
      if (!state) continue;
      replica.remoteState.volume.records.transact(() => {
        const nodes = {
          archive: this.archiveFor(state.archive, name),
          nameLog: this.nameLogFor(state.nameLog),
          movedTo: this.nameLogFor(state.movedTo),
        };
        loader.addState(ours, name, time, changedState(state, { ...local(state), ...nodes }));
      });
      await replica.slicer.pause();
    }
  }

  private async fillArchive(theirs: number, ours: number, name: Name): Promise<void> {
    const { replica } = this;
    const downloader = new Downloader(replica);
    let similar = EMPTY;
    for (const { number, version, content: id } of this.image.versionsOf(theirs)) {
      const content =
        version &&
        (await retryAfterCollection(replica.remote, replica, () => downloader.fetch(id, similar)).catch(
          (error: unknown) => {
            if (!(error instanceof RemoteDamage)) throw error;
            return void this.lost.push({ name, number, problem: error.message });
          },
        ));
      const isKept = version && content !== undefined;
      const own = isKept
        ? { ...local(version), time: version.time, mtime: version.mtime, program: version.program, content }
        : undefined;
      this.loader.addVersion(ours, number, own, name);
      downloader.release();
      similar = content ?? similar;
      await this.onVersion();
      await replica.slicer.pause();
    }
  }
}
