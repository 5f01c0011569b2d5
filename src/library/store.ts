import fs from 'node:fs';
import path from 'node:path';
import { isAsyncFunction } from 'node:util/types';
import { Archives } from '../archive/archives.js';
import { Background } from '../archive/background/background.js';
import { groupOf, Loose } from '../archive/background/loose.js';
import { NUMBER } from '../archive/digests.js';
import { YoreError } from '../errors.js';
import { Directory } from '../store/directory.js';
import { minorKey } from '../store/keys.js';
import type { Data } from '../store/minor.js';
import { NO_BYTES } from '../store/schema.js';
import { Store as Nodes } from '../store/store.js';
import { textOf } from '../volume/paths.js';
import { HistoryClock } from '../volume/api/types.js';
import { type Archive, archiveIn } from './archive.js';
import { type Bytes, bufferOf, nameOf, type OpenOptions } from './inputs.js';
import { checkNotOpenHere, checkOwner, nonThrowing, realFolder } from './opening.js';
import { type NewView, readRange, type ViewModule, Views } from './views.js';

/**
 * The store is in this subfolder, so that no command mistakes it for a volume that has lost its files and repairs it.
 */
const INNER_FOLDER = 'nodes';
const [LIBRARY_NODE, STACK] = [6, 5];
const MOST_NAME_BYTES = 1024;

export interface StoreOptions extends OpenOptions {
  /** Needed to make views, and to read them. */
  readonly modules?: readonly ViewModule[];
}

/**
 * A program's own store, with no files or folders: values and archives by name, under nested transactions. A change
 * survives the death of the process once its call, or the outermost `transact`, has returned.
 */
export class Store {
  private readonly archives: Archives;
  private readonly clock: HistoryClock;
  private readonly background: Background;
  private readonly views: Views;
  private readonly loose: Loose;
  private readonly values: Directory<number>;
  private readonly archiveNodes: Directory<number>;
  private readonly damage: readonly string[];
  private closing: Promise<void> | undefined;

  private constructor(private readonly nodes: Nodes) {
    this.archives = new Archives(nodes);
    this.clock = new HistoryClock(nodes);
    this.background = new Background(this.archives);
    this.views = new Views(nodes, this.archives.contents);
    this.loose = new Loose(this.archives.contents);
    this.values = new Directory(nodes, minorKey(LIBRARY_NODE, STACK, 'values'), NUMBER);
    this.archiveNodes = new Directory(nodes, minorKey(LIBRARY_NODE, STACK, 'archives'), NUMBER);
    this.damage = nodes.damage;
  }

  /** Only one process can have a store open. */
  static async open(folder: string, { create, log, modules = [] }: StoreOptions = {}): Promise<Store> {
    checkOwner(folder);
    const exists = fs.existsSync(folder);
    if (exists && !fs.statSync(folder).isDirectory()) throw new YoreError('NOT_A_STORE', `${folder} is not a folder`);
    const names = exists ? fs.readdirSync(folder).filter((name) => name !== 'lost+found') : [];
    if (!names.includes(INNER_FOLDER) && (names.length > 0 || !create)) {
      const advice = names.includes('format') ? 'Open a volume with Volume.open' : 'Create one in an empty folder';
      throw new YoreError('NOT_A_STORE', `${folder} holds no store of a program's own. ${advice}.`);
    }
    const inner = realFolder(path.join(realFolder(folder), INNER_FOLDER));
    checkNotOpenHere(inner);
    const store = new Store(await Nodes.open(inner, { create, log: nonThrowing(log) }));
    try {
      for (const module of modules) store.views.register(module);
    } catch (error) {
      await store.close();
      throw error;
    }
    if (store.damage.length === 0) store.background.start();
    return store;
  }

  /** Runs `work`, which must be synchronous, and commits its changes, or none of them if it throws. */
  transact<T>(work: () => T): T {
    this.checkWritable();
    // Refuse it before it starts: the code after its first `await` would still run, and commit without the rest.
    if (isAsyncFunction(work)) throw new YoreError('EINVAL', 'a transaction cannot wait: do not make it async');
    return this.nodes.transact(work);
  }

  /** Gives a name these bytes, in place of any that it had. */
  put(name: string, bytes: Bytes): void {
    this.transact(() => {
      const buffer = bufferOf(bytes);
      this.nodes.reserve.claim(buffer.length);
      const content = this.archives.contents.addBytes(buffer);
      this.assign(name, content);
      this.loose.add(content, groupOf(content, NO_BYTES));
    });
  }

  /** Gives a name bytes that a module rebuilds whenever they are read. */
  putView(name: string, view: NewView): void {
    this.transact(() => {
      const sources = (view.sources ?? []).map((source) => this.contentOf(source));
      this.assign(name, this.views.add(view, sources));
    });
  }

  /** A name's bytes, or a range of them. Throws ENOENT if it has none. */
  read(name: string, offset?: number, length?: number): Buffer {
    return readRange(this.nodes, this.dataOf(name), offset, length);
  }

  has(name: string): boolean {
    return this.values.get(this.keyOf(name)) !== undefined;
  }

  size(name: string): number {
    return this.dataOf(name).length;
  }

  /** Returns whether the name was there. */
  delete(name: string): boolean {
    return this.transact(() => {
      const content = this.values.get(this.keyOf(name));
      if (content !== undefined) this.views.release(content);
      return this.values.delete(this.keyOf(name));
    });
  }

  /** The names of the values that begin with `prefix`, in the order of their UTF-8. */
  names(prefix = ''): string[] {
    return Array.from(this.values.within(this.keyOf(prefix)), ([key]) => textOf(key));
  }

  /** The archive of this name, which is empty until something is appended. A value may have the same name. */
  archive(name: string): Archive {
    const make = (): number => {
      const node = this.archives.create();
      this.archiveNodes.set(this.keyOf(name), node);
      return node;
    };
    const find = (): number | undefined => this.archiveNodes.get(this.keyOf(name));
    return archiveIn(
      { archives: this.archives, clock: this.clock, find, make, transact: (work) => this.transact(work) },
      name,
    );
  }

  /** Like `names`, for archives. */
  archiveNames(prefix = ''): string[] {
    return Array.from(this.archiveNodes.within(this.keyOf(prefix)), ([key]) => textOf(key));
  }

  /** Resolves once every change so far survives a power cut. Await it now and then in a long loop, to bound memory. */
  async sync(): Promise<void> {
    this.checkOpen();
    await this.nodes.sync();
    await this.nodes.stall;
  }

  /** Finishes the deltas and compression that go on in the background, and frees dead space. */
  async compact(): Promise<void> {
    this.checkWritable();
    await this.background.finish().catch((error: unknown) => {
      this.checkOpen();
      throw error;
    });
  }

  /** Makes everything durable, and frees the store. */
  close(): Promise<void> {
    return (this.closing ??= this.background.stop().finally(() => this.nodes.close()));
  }

  private assign(name: string, content: number): void {
    const old = this.values.get(this.keyOf(name));
    this.archives.contents.pin(content);
    this.values.set(this.keyOf(name), content);
    if (old !== undefined) this.views.release(old);
  }

  private contentOf(name: string): number {
    const content = this.values.get(this.keyOf(name));
    if (content === undefined) throw new YoreError('ENOENT', `the store has no value named ${name}`);
    return content;
  }

  private dataOf(name: string): Data {
    return this.archives.contents.get(this.contentOf(name)).data;
  }

  private keyOf(name: string): string {
    this.checkOpen();
    const key = nameOf(name);
    if (key.length > MOST_NAME_BYTES) throw new YoreError('ENAMETOOLONG', `a name may have ${MOST_NAME_BYTES} bytes`);
    return key;
  }

  private checkOpen(): void {
    if (this.closing) throw new YoreError('EBADF', 'the store is closed');
  }

  private checkWritable(): void {
    this.checkOpen();
    if (this.damage.length > 0)
      throw new YoreError('DAMAGED', `the store is damaged (${this.damage[0]}): copy what can be read to a new one`);
  }
}
