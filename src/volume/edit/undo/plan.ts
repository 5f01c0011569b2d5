import { codeOf } from '../../../errors.js';
import { failureAt } from '../../failure-at.js';
import type { Name } from '../../file-system.js';
import type { Exclusion } from '../../history/ignore/exclusion.js';
import { isFile, isFolder } from '../../modes.js';
import type { Parts } from '../../parts.js';
import type { DirEntry } from '../../records/inodes.js';
import type { Pausing } from '../../walk.js';
import { HardLinks } from './hard-links.js';
import { Item, kindOf, type UndoStep } from './items.js';
import { direntKey, Layout } from './layout.js';
import { type Lineage, lineagesOf, type Scope } from './lineages.js';
import type { ByteReader } from './reader.js';
import { Repositories } from './repositories.js';
import { areSame, isSameKind, revertPlace, revertValue } from './revert.js';
import { keyOf, type Place } from './timeline.js';

/** What an undo is to do. Making it changes nothing. It holds only as long as the store does not change. */
export class UndoPlan {
  readonly layout: Layout;
  private readonly items = new Map<Lineage, Item>();
  private leftRepositories: Name[] = [];

  private constructor(
    private readonly parts: Parts,
    private readonly reader: ByteReader,
    lineages: readonly Lineage[],
  ) {
    for (const lineage of lineages)
      if (lineage.isTarget || lineage.hasGap || lineage.isLinkedTo)
        this.items.set(lineage, new Item(lineage, this.liveOf(lineage)));
    this.layout = new Layout(parts, [...this.items.values()]);
  }

  static async make(
    parts: Parts,
    scope: Scope,
    { reader, exclusion, pausing }: { reader: ByteReader; exclusion: Exclusion; pausing: Pausing },
  ): Promise<UndoPlan> {
    const plan = new UndoPlan(parts, reader, await lineagesOf(parts, scope, pausing));
    const { layout, items } = plan;
    const repositories = new Repositories(parts, layout, reader, pausing);
    for (const item of items.values()) {
      const destination = revertPlace(item.lineage);
      const paths = [layout.pathOf(item), layout.pathOfPlace(destination)];
      item.isExcluded = paths.some((path) => exclusion.excludes(path, item.isFolder));
      if (!item.isExcluded) await plan.revertUnlessDamaged(item, destination);
      // A lock that git renamed into place is not renamed back. What it replaced returns all the same.
      if (item.destination && !item.isFolder && repositories.isLock(item.destination)) item.remove();
      await pausing.pause();
    }
    const links = new HardLinks(parts, layout, reader, items);
    for (const item of items.values()) if (!item.isExcluded) await links.plan(item);
    for (const item of items.values()) if (plan.isBeingWritten(item)) item.cancel('busy');
    await layout.settle(pausing);
    plan.leftRepositories = await repositories.leaveShared();
    if (plan.leftRepositories.length > 0) await layout.settle(pausing);
    return plan;
  }

  /** Whether the plan would take bytes from under a program that has the file open for writing. */
  isBeingWritten({ live, isDeleted, rewrite }: Item): boolean {
    const losesBytes = isDeleted || rewrite === 'content' || rewrite === 'inode';
    return losesBytes && (this.parts.writers.isOpen(live!.ino) || this.parts.saves.draftOf(live!.ino) !== undefined);
  }

  /** By path. */
  steps(): UndoStep[] {
    const isLeftAnyway = ({ action, path }: UndoStep): boolean =>
      action === 'keep' && this.leftRepositories.includes(path);
    const steps = this.layout.items.flatMap((item) => [...this.stepsOf(item)]).filter((step) => !isLeftAnyway(step));
    for (const path of this.leftRepositories)
      steps.push({ action: 'skip', path, kind: 'folder', reason: 'repository' });
    return steps.sort((a, b) => Number(a.path > b.path) - Number(a.path < b.path));
  }

  private liveOf(lineage: Lineage): Item['live'] {
    const { nameLogs, inodes, trees } = this.parts;
    if (!lineage.nameLog) return lineage.value && this.liveAt(lineage.place);
    const ino = nameLogs.get(lineage.nameLog).folder;
    const [dirent] = ino ? inodes.direntsOf(ino) : [];
    if (!dirent) return undefined;
    // A folder is not followed through history, since its name log says where it is now.
    const place = { nameLog: nameLogs.of(dirent.folder), name: dirent.name };
    if (lineage.departure) lineage.move(place, lineage.departure);
    return { ino, dirent, value: { ...trees.live(ino), mtime: undefined } };
  }

  private liveAt({ nameLog, name }: Place): Item['live'] {
    const { nameLogs, inodes, trees } = this.parts;
    const dirent = { folder: nameLogs.get(nameLog).folder, name };
    const ino = dirent.folder ? inodes.at(dirent)?.ino : undefined;
    const value = ino === undefined ? undefined : trees.live(ino);
    return value && !isFolder(value) ? { ino: value.ino, dirent, value: { ...value, mtime: undefined } } : undefined;
  }

  private async revertUnlessDamaged(item: Item, destination: Place): Promise<void> {
    try {
      await this.revert(item, destination);
    } catch (error) {
      if (!['DAMAGED', 'BAD_DELTA'].includes(codeOf(error) ?? '')) failureAt(this.layout.pathOf(item))(error);
      item.cancel('damaged');
    }
  }

  private async revert(item: Item, destination: Place): Promise<void> {
    const { reader } = this;
    const { lineage, live } = item;
    item.earlier = lineage.changes.find(({ isTarget }) => isTarget)?.before;
    const { value, collision, earlier } = await revertValue(reader, lineage, live?.value);
    // Without versions, it is still certain that a file which the targets made and deleted is not to exist.
    if (lineage.hasGap && (live || !lineage.isTargetsOwn)) return item.cancel('dropped');
    // History shows a file as deleted from its first save while ignored.
    const hidden = live || value || item.isFolder || lineage.isTargetsOwn ? undefined : this.liveAt(lineage.place);
    if (hidden && !this.isRecorded(hidden.dirent, hidden.ino)) return item.cancel('ignored');
    if (collision) [item.reason, item.earlier] = [collision, earlier];
    // After a collision, a file that is missing still comes back, since it has someone else's work in it.
    if (collision && live) return;
    item.wanted = value;
    if (value && (!live || keyOf(destination) !== keyOf(lineage.place))) item.destination = destination;
    if (value && live && !(await areSame(reader, value, live.value))) {
      const hasSameBytes = await reader.areSame(value.content, live.value.content);
      item.rewrite = !isSameKind(value, live.value) ? 'inode' : hasSameBytes ? 'attributes' : 'content';
    }
    if (value && (!live || item.rewrite === 'content' || item.rewrite === 'inode')) await reader.verify(value.content);
    if (value && !live) await this.planReturn(item, destination);
    if (live && isFile(live.value) && item.isChanged && !this.isRecorded(live.dirent, live.ino)) item.cancel('ignored');
  }

  /** A file that history shows as deleted may have only lost its history, or be back already. */
  private async planReturn(item: Item, destination: Place): Promise<void> {
    const { strayedTo, value: last, changes } = item.lineage;
    const wanted = item.wanted!;
    const there = item.isFolder || last ? undefined : this.liveAt(destination);
    if (there && !this.layout.occupants.has(direntKey(there.dirent))) {
      if (await areSame(this.reader, there.value, wanted)) return item.cancel();
      if (!this.isRecorded(there.dirent, there.ino)) return item.cancel('ignored');
    }
    const strayed = strayedTo && this.liveAt(strayedTo);
    const isStrayed = strayed && !this.layout.occupants.has(direntKey(strayed.dirent));
    if (isStrayed && (await areSame(this.reader, strayed.value, wanted))) {
      item.live = strayed;
      this.layout.occupants.set(direntKey(strayed.dirent), item);
    }
    // A plain undelete keeps its date. Other bytes than the name last had are stamped now, so that `make` notices.
    if (changes.at(-1)?.before?.content !== wanted.content) item.wanted = { ...wanted, mtime: undefined };
  }

  private isRecorded(dirent: DirEntry, ino: number): boolean {
    return this.parts.recorder.isRecorded(dirent, this.parts.inodes.get(ino));
  }

  private *stepsOf(item: Item): Generator<UndoStep> {
    const { layout } = this;
    const { live, wanted, destination, rewrite, reason, earlier, lineage } = item;
    if (!item.isChanged && !reason) return;
    const kind = item.isFolder
      ? 'folder'
      : kindOf(wanted ?? live?.value ?? earlier ?? lineage.changes[0]?.before ?? { mode: 0 });
    const from = layout.pathOf(item);
    const dirent = destination ? layout.direntOf(destination) : wanted && live?.dirent;
    const path = (dirent && layout.planned.of(dirent)) ?? from;
    if (item.isDeleted) yield { action: 'delete', path, kind };
    if (destination) yield live ? { action: 'rename', path, kind, from } : { action: 'create', path, kind };
    if (rewrite === 'attributes') yield { action: 'attributes', path, kind };
    else if (rewrite) yield { action: Buffer.isBuffer(wanted!.content) ? 'merge' : 'update', path, kind };
    if (!reason) return;
    const origin = earlier?.version;
    const version = origin && { version: origin.number, versionOf: layout.pathOfPlace(origin) };
    yield { action: reason === 'contents' ? 'keep' : 'skip', path, kind, reason, ...version };
  }
}
