/** Disks that fail, or that remember what a power cut could take from them. Neither waits for a real sync. */
import fs from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { type Disk, realDisk } from '../../src/store/disk.js';

export const hastyDisk: Disk = {
  ...realDisk,
  syncData: () => nextTurn(),
  syncPath: () => nextTurn(),
  syncPathNow: () => undefined,
};

export interface Fault {
  code: 'EIO' | 'ENOSPC';
  /** How much of the work is done before the failure is reported. Only a write can be done in part. */
  done: 0 | 0.5 | 1;
}

/** Fails its call number `at`, counting from 0. `calls` lists every call so far. */
export function failingDisk(at: number, { code, done }: Fault): Disk & { calls: string[] } {
  const calls: string[] = [];
  const failure = (): Error => Object.assign(new Error(`injected ${code}`), { code });
  const isDue = (call: string): boolean => calls.push(call) - 1 === at;
  const guard = async (call: string, work: () => Promise<void>): Promise<void> => {
    const fails = isDue(call);
    if (!fails || done === 1) await work();
    if (fails) throw failure();
  };
  const guardNow = <T>(call: string, work: () => T): T => {
    if (!isDue(call)) return work();
    if (done === 1) work();
    throw failure();
  };
  return {
    ...hastyDisk,
    calls,
    create(path) {
      if (isDue('create')) throw failure();
      return realDisk.create(path);
    },
    write(fd, bytes, position) {
      if (!isDue('write')) return realDisk.write(fd, bytes, position);
      realDisk.write(fd, bytes.subarray(0, Math.floor(bytes.length * done)), position);
      throw failure();
    },
    append(path, bytes) {
      if (!isDue('append')) return realDisk.append(path, bytes);
      realDisk.append(path, bytes.subarray(0, Math.floor(bytes.length * done)));
      throw failure();
    },
    rename(from, to) {
      if (isDue('rename')) throw failure();
      realDisk.rename(from, to);
    },
    remove: (path) => guard('remove', () => realDisk.remove(path)),
    removeNow: (path) => guardNow('remove', () => realDisk.removeNow(path)),
    removeFolder: (path) => guardNow('remove', () => realDisk.removeFolder(path)),
    makeFolder: (path) => guardNow('mkdir', () => realDisk.makeFolder(path)),
    makePrivate: (folder) => guardNow('chmod', () => realDisk.makePrivate(folder)),
    touch: (path) => guard('touch', () => realDisk.touch(path)),
    syncPathNow: () => guardNow('sync', () => undefined),
    syncData: () => guard('sync', () => nextTurn()),
    syncPath: () => guard('sync', () => nextTurn()),
    writeBatch: (write) => guard('batch', write),
  };
}

/** The files of a store by relative path, with null for a folder. */
export type Image = Map<string, Buffer | null>;

/** Chooses what is left of one unsynced thing: a name, a removal, a length or a sector. */
export type Survives = (what: 'name' | 'removal' | 'data', path: string) => boolean;

const SECTOR_BYTES = 512;

function tear(synced: Buffer, written: Buffer, survives: () => boolean): Buffer {
  if (synced.equals(written)) return written;
  const left = Buffer.alloc(survives() ? written.length : synced.length);
  synced.copy(left);
  for (let at = 0; at < Math.min(left.length, written.length); at += SECTOR_BYTES) {
    if (survives()) written.copy(left, at, at, at + SECTOR_BYTES);
  }
  return left;
}

/**
 * Promises only what POSIX does: a file's sync keeps its bytes, and a folder's sync the names in it. LevelDB writes
 * past this interface, so what lies inside its folder is taken as it is.
 */
export class ForgetfulDisk implements Disk {
  /** Called before each change and at the end of each sync: at every moment when the outcome of a cut changes. */
  onMoment: () => void = () => undefined;
  readonly space = realDisk.space;
  readonly truncate = realDisk.truncate;
  readonly makePrivate = realDisk.makePrivate;
  readonly touch = realDisk.touch;
  private readonly paths = new Map<number, string>();
  private readonly syncedBytes = new Map<string, Buffer>();
  private readonly syncedNames = new Map<string, string[]>();
  private readonly removed = new Map<string, Buffer>();
  /** What a name held before a rename onto it that is not synced yet. */
  private readonly replaced = new Map<string, Buffer>();

  constructor(private readonly root: string) {}

  create(path: string): number {
    this.onMoment();
    const fd = realDisk.create(path);
    this.paths.set(fd, path);
    this.syncedBytes.delete(path);
    return fd;
  }

  open(path: string): number {
    const fd = realDisk.open(path);
    this.paths.set(fd, path);
    return fd;
  }

  /** Atomic, but no more durable than any other change to a folder: a cut may leave the old file under the name. */
  rename(from: string, to: string): void {
    this.onMoment();
    if (fs.existsSync(to)) this.replaced.set(to, this.syncedBytes.get(to) ?? Buffer.alloc(0));
    this.removed.set(from, fs.readFileSync(from));
    realDisk.rename(from, to);
    this.syncedBytes.set(to, this.syncedBytes.get(from) ?? Buffer.alloc(0));
  }

  write(fd: number, bytes: Uint8Array, position: number): void {
    this.onMoment();
    realDisk.write(fd, bytes, position);
  }

  append(path: string, bytes: Uint8Array): void {
    this.onMoment();
    if (!fs.existsSync(path)) this.syncedBytes.delete(path);
    realDisk.append(path, bytes);
  }

  makeFolder(path: string): boolean {
    if (!fs.existsSync(path)) this.onMoment();
    return realDisk.makeFolder(path);
  }

  /** Taken as durable at once. The store removes only a folder that it is about to make again. */
  removeFolder(path: string): void {
    this.onMoment();
    realDisk.removeFolder(path);
    const synced = this.syncedNames.get(dirname(path)) ?? [];
    this.syncedNames.set(
      dirname(path),
      synced.filter((name) => name !== basename(path)),
    );
  }

  async remove(path: string): Promise<void> {
    await nextTurn();
    this.removeNow(path);
  }

  removeNow(path: string): void {
    this.onMoment();
    if (fs.existsSync(path)) this.removed.set(path, fs.readFileSync(path));
    fs.rmSync(path, { force: true });
  }

  syncData(fd: number): Promise<void> {
    return this.syncPath(this.paths.get(fd)!);
  }

  async syncPath(path: string): Promise<void> {
    if (!path.startsWith(this.root)) return;
    const finish = this.beginSync(path);
    await nextTurn();
    finish();
  }

  syncPathNow(path: string): void {
    if (path.startsWith(this.root)) this.beginSync(path)();
  }

  /** Returns the function that ends the sync, which covers only what was there when it began. */
  private beginSync(path: string): () => void {
    const found = fs.statSync(path).isDirectory() ? fs.readdirSync(path) : fs.readFileSync(path);
    const renamed = [...this.replaced.keys()].filter((name) => dirname(name) === path);
    return () => {
      for (const name of renamed) this.replaced.delete(name);
      if (Array.isArray(found)) this.syncedNames.set(path, found);
      else this.syncedBytes.set(path, found);
      this.onMoment();
    };
  }

  async writeBatch(write: () => Promise<void>): Promise<void> {
    this.onMoment();
    await write();
    this.onMoment();
  }

  /** What a power cut at this moment might leave. */
  cut(survives: Survives): Image {
    const image: Image = new Map();
    const visit = (folder: string): void => {
      const present = fs.readdirSync(folder);
      const synced = folder === join(this.root, 'db') ? present : (this.syncedNames.get(folder) ?? []);
      for (const name of new Set([...present, ...synced])) {
        const path = join(folder, name);
        const key = relative(this.root, path);
        if (!synced.includes(name) && !survives('name', key)) continue;
        if (!present.includes(name) && survives('removal', key)) continue;
        if (present.includes(name) && fs.statSync(path).isDirectory()) {
          image.set(key, null);
          visit(path);
          continue;
        }
        if (this.replaced.has(path) && !survives('name', key)) {
          image.set(key, this.replaced.get(path)!);
          continue;
        }
        const written = present.includes(name) ? fs.readFileSync(path) : this.removed.get(path)!;
        const kept = dirname(key) === 'db' ? written : (this.syncedBytes.get(path) ?? Buffer.alloc(0));
        image.set(
          key,
          tear(kept, written, () => survives('data', key)),
        );
      }
    };
    visit(this.root);
    return image;
  }
}

export function restore(image: Image, folder: string): string {
  for (const [path, bytes] of image) {
    if (bytes) fs.writeFileSync(join(folder, path), bytes);
    else fs.mkdirSync(join(folder, path));
  }
  return folder;
}
