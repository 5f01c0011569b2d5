/** A folder of a device in which a script and a person work by turns, and what the person alone would have made of it. */
import type { Caller } from '../../../src/volume/file-system.js';
import { linkFile, makeSymlink, moveFolder, removePath, renameFile } from '../actions/names.js';
import { saveFile } from '../actions/saving.js';
import { makeFolder } from '../actions/writing.js';
import type { Device } from '../device.js';
import { stateOf } from '../tree.js';
import { bytesOf, type Inode, type Item, Layout } from './layout.js';

export const PASSAGES = 3;
export const USUAL_MODES = { text: 0o644, binary: 0o644, folder: 0o755, symlink: 0o777 };

export interface Writer {
  readonly caller: Caller;
  readonly role: 'script' | 'person';
}

/** Each method changes the volume and `together`. A person's change is made in `alone` too. */
export class Workspace {
  readonly together: Layout;
  readonly alone: Layout;
  /** The items at which the person has changed what the script had changed. Nobody touches them again. */
  readonly collided = new Set<number>();
  /** The items that the script has deleted, as they were. */
  readonly deleted = new Map<number, Item>();
  /** The inodes that have had two names. */
  readonly linked = new Set<number>();
  /** What the script has changed, as `ID ASPECT`. */
  private readonly scripted = new Set<string>();
  /** For each file, all that each of its passages has been. */
  private readonly wordings = new Map<Inode, string[][]>();
  private count = 0;

  /** `label` sets this workspace's contents apart from all others. */
  constructor(
    private readonly device: Device,
    top: string,
    private readonly label: string,
  ) {
    [this.together, this.alone] = [new Layout(top), new Layout(top)];
  }

  get hasScriptActed(): boolean {
    return this.scripted.size + this.deleted.size > 0;
  }

  /** The lines that the person wrote, and that are there both with and without the script. */
  personsLines(): string[] {
    const passagesOf = (layout: Layout) => [...layout.items.keys()].flatMap((id) => layout.inodeOf(id).passages);
    const alone = passagesOf(this.alone);
    return passagesOf(this.together).filter((passage) => passage.startsWith('person') && alone.includes(passage));
  }

  /** `place` and `made` are aspects of an item. `mode` and the number of a passage are aspects of an inode. */
  hasScriptChanged(id: number, ...aspects: ('place' | 'made' | 'mode' | number)[]): boolean {
    return aspects.some((aspect) => this.scripted.has(`${id} ${aspect}`));
  }

  newName(kind: string): string {
    return `${kind}${++this.count}`;
  }

  newLines({ role }: Writer, lines: number): string {
    return Array.from({ length: lines }, () => `${role} ${this.label} ${++this.count}\n`).join('');
  }

  create(by: Writer, kind: Inode['kind'], folder: number, name = this.newName(kind)): number {
    const { device, together } = this;
    const id = ++this.count;
    const passages =
      kind === 'symlink' ? [this.newName('target')] : Array.from({ length: PASSAGES }, () => this.newLines(by, 1));
    const inode = { kind, mode: USUAL_MODES[kind], passages };
    together.items.set(id, { folder, name, inode: id });
    together.inodes.set(id, inode);
    this.note(by, id, 'made', () => this.alone.copyFrom(together, id));
    const path = together.pathOf(id);
    if (kind === 'symlink') makeSymlink(device, path, passages[0]!, by.caller);
    else if (kind === 'folder') makeFolder(device, path, by.caller);
    else this.save(by, inode, path);
    return id;
  }

  edit(by: Writer, id: number, passage: number, text: string, byRename: boolean): void {
    const { together, alone } = this;
    const [inode, path] = [together.inodeOf(id), together.pathOf(id)];
    inode.passages[passage] = text;
    this.note(by, together.item(id).inode, passage, () => {
      if (this.collided.has(id)) alone.copyFrom(together, id);
      else alone.inodes.get(together.item(id).inode)!.passages[passage] = text;
    });
    this.save(by, inode, byRename ? `${path}.tmp` : path);
    if (!byRename) return;
    // No time passes in which the temporary file could be found.
    this.device.model.forget((save) => save.path === `${path}.tmp`);
    renameFile(this.device, `${path}.tmp`, path, by.caller);
  }

  /** A file that has the name already is replaced. */
  move(by: Writer, id: number, folder: number, name: string): void {
    const { together, alone } = this;
    const from = together.pathOf(id);
    for (const [other, item] of together.items)
      if (item.folder === folder && item.name === name) together.items.delete(other);
    Object.assign(together.item(id), { folder, name });
    this.note(by, id, 'place', () => {
      Object.assign(alone.item(id), { folder, name });
      alone.needFolder(together, folder);
    });
    const move = together.inodeOf(id).kind === 'folder' ? moveFolder : renameFile;
    move(this.device, from, together.pathOf(id), by.caller);
  }

  remove(by: Writer, id: number): void {
    const { together } = this;
    const path = together.pathOf(id);
    if (by.role === 'script') this.deleted.set(id, together.item(id));
    for (const inner of together.within(id)) {
      together.items.delete(inner);
      if (by.role === 'person') this.alone.items.delete(inner);
    }
    removePath(this.device, path, by.caller);
  }

  chmod(by: Writer, id: number, mode: number): void {
    const { device, together } = this;
    const { inode } = together.item(id);
    together.inodeOf(id).mode = mode;
    this.note(by, inode, 'mode', () => (this.alone.inodes.get(inode)!.mode = mode));
    // A new mode may be a version, under each of the file's names.
    for (const path of device.model.pathsOf(device.model.tree.get(together.pathOf(id))!)) device.model.loseCount(path);
    device.call(() => device.files.fs.setattr(device.files.ino(together.pathOf(id)), { mode }, by.caller));
  }

  link(by: Writer, id: number, folder: number): number {
    const { together, alone } = this;
    const [link, item] = [++this.count, { folder, name: this.newName('link'), inode: together.item(id).inode }];
    together.items.set(link, item);
    this.linked.add(item.inode);
    this.note(by, link, 'made', () => {
      alone.items.set(link, { ...item });
      alone.needFolder(together, folder);
    });
    linkFile(this.device, together.pathOf(id), together.pathOf(link), by.caller);
    return link;
  }

  /** Tells the model of every content that a merge can make from what was written. Any other is invented. */
  allowMerges(): void {
    for (const [inode, wordings] of this.wordings) {
      const mixes = wordings.reduce<string[][]>(
        (heads, texts) => heads.flatMap((head) => texts.map((text) => [...head, text])),
        [[]],
      );
      if (inode.kind === 'text')
        for (const passages of mixes) this.device.world.known.contents.add(stateOf(bytesOf({ ...inode, passages })));
    }
  }

  private note(by: Writer, id: number, aspect: string | number, changeAlone: () => void): void {
    if (by.role === 'person') changeAlone();
    else this.scripted.add(`${id} ${aspect}`);
  }

  private save(by: Writer, inode: Inode, path: string): void {
    const before = this.wordings.get(inode);
    this.wordings.set(
      inode,
      inode.passages.map((text, at) => [...new Set(before?.[at]).add(text)]),
    );
    saveFile(this.device, path, bytesOf(inode), undefined, by.caller);
  }
}
