import type { Parts } from '../../parts.js';
import type { DirEntry } from '../../records/inodes.js';
import type { Item } from './items.js';
import { direntKey, type Layout } from './layout.js';
import type { Lineage } from './lineages.js';
import type { ByteReader } from './reader.js';
import { areSame, isSameKind } from './revert.js';

/** Each name of a file is planned by itself. This corrects the plan where names share an inode, or once did. */
export class HardLinks {
  constructor(
    private readonly parts: Parts,
    private readonly layout: Layout,
    private readonly reader: ByteReader,
    private readonly items: ReadonlyMap<Lineage, Item>,
  ) {}

  async plan(item: Item): Promise<void> {
    const { live, lineage } = item;
    const names = live && !item.isFolder ? this.parts.inodes.direntsOf(live.ino) : [];
    const others = names.filter((dirent) => direntKey(dirent) !== direntKey(live!.dirent));
    const survivor = lineage.survivor && this.items.get(lineage.survivor);
    // A further name of someone else's file holds nothing of its own.
    const isFurtherName = live ? others.some((dirent) => this.isOlder(dirent)) : survivor?.wanted !== undefined;
    if (item.reason === 'edited' && isFurtherName) item.remove();
    if (!item.wanted || item.reason) return;
    // If a target made the name a link to another file, that file must keep its bytes.
    for (const dirent of item.rewrite && lineage.replacedAt > 0 ? others : [])
      if (await this.hadBytesAlready(dirent, lineage)) item.rewrite = 'inode';
    if (survivor && item.isChanged) await this.linkAgain(item, survivor);
  }

  private isOlder(dirent: DirEntry): boolean {
    const item = this.layout.occupants.get(direntKey(dirent));
    return item?.reason !== 'edited' && !item?.isDeleted;
  }

  /** Whether a name had the bytes that a target replaced a file with, so that it is not a link from after that. */
  private async hadBytesAlready({ folder, name }: DirEntry, { changes, replacedAt }: Lineage): Promise<boolean> {
    const { nameLogs, archives } = this.parts;
    const arrival = changes.find(({ isTarget, moment, after }) => isTarget && moment >= replacedAt && after);
    const { archive } = nameLogs.state(nameLogs.of(folder), name);
    // With no history to ask, the other name is left alone.
    if (!arrival?.after || !archive) return true;
    const version = archives.latest(archive, arrival.moment)?.[1];
    return version !== undefined && this.reader.areSame(version.content, arrival.after.content);
  }

  private async linkAgain(item: Item, survivor: Item): Promise<void> {
    const { live, wanted } = item;
    // The targets made the other name, and the work that others did on it comes back under this one.
    const { replacedAt } = item.lineage;
    const isEditedSince = survivor.lineage.changes.some(({ isTarget, moment }) => !isTarget && moment > replacedAt);
    if (survivor.reason === 'edited' && !isEditedSince) survivor.remove();
    if (!survivor.wanted || survivor.reason || !isSameKind(wanted!, survivor.wanted)) return;
    if (live && (live.ino === survivor.live?.ino || !(await areSame(this.reader, wanted, survivor.wanted)))) return;
    item.linkTo = survivor;
    if (live) item.rewrite = 'inode';
  }
}
