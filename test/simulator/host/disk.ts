/** A store's disk: real files, whose calls can fail, and whose unsynced changes a power cut can take back. */
import fs from 'node:fs';
import { dirname } from 'node:path';
import { type Disk, realDisk } from '../../../src/store/disk.js';
import type { Random } from '../random.js';
import type { Process, Scheduler } from './scheduler.js';

const SECTOR_BYTES = 512;
const DISK_BYTES = 64 * 1024 ** 3;

export interface DiskFault {
  readonly code: 'EIO' | 'ENOSPC';
  /** How many calls succeed first, and how many then fail. A full disk fails only those that need room. */
  after: number;
  count: number;
}

const pathOf = (fd: number) => `/proc/self/fd/${fd}`;
const inodeOf = (path: string) => fs.statSync(path, { throwIfNoEntry: false })?.ino;
const failure = (code: string) => Object.assign(new Error(`simulated ${code}`), { code });

/** Each sector, and the length, is as it was synced or as it was written. */
function tear(synced: Buffer, written: Buffer, survives: () => boolean): Buffer {
  const left = Buffer.alloc(survives() ? written.length : synced.length);
  synced.copy(left);
  const step = Math.max(SECTOR_BYTES, 2 ** Math.ceil(Math.log2(left.length / 64)));
  for (let at = 0; at < Math.min(left.length, written.length); at += step)
    if (survives()) written.copy(left, at, at, at + step);
  return left;
}

export class SimulatedDisk {
  fault: DiskFault | undefined;
  /** Set while the simulator looks at the volume, which no fault may disturb. */
  isSpared = false;
  /** Whether a call has failed since this was last cleared. */
  hasFailed = false;
  /** By inode, what each file with unsynced writes held at its last sync. */
  private readonly syncedBytes = new Map<number, Buffer>();
  /** The names made or removed since their folder's last sync, with what a removed file held. */
  private readonly unsyncedNames = new Map<string, Buffer | undefined>();

  constructor(
    private readonly scheduler: Scheduler,
    private readonly store: string,
  ) {}

  /** The disk as one process sees it. Nothing reaches it once the process is dead. */
  of(process: Process): Disk {
    const { scheduler } = this;
    const fails = (needsRoom: boolean) => {
      scheduler.now++;
      process.onMoment();
      return process.isDead ? failure('EIO') : this.nextFailure(needsRoom);
    };
    const check = (needsRoom: boolean) => {
      const error = fails(needsRoom);
      if (error) throw error;
    };
    const later = (work: () => void) => scheduler.io(() => (check(false), work()));
    const create = (path: string) => {
      const existed = fs.existsSync(path);
      if (existed) this.beforeChange(path);
      else if (!this.unsyncedNames.has(path)) this.unsyncedNames.set(path, undefined);
      const fd = realDisk.create(path);
      if (!existed) this.syncedBytes.set(inodeOf(path)!, Buffer.alloc(0));
      return fd;
    };
    return {
      open: realDisk.open,
      create: (path) => (check(true), create(path)),
      append: (path, bytes) => {
        check(true);
        if (!fs.existsSync(path)) fs.closeSync(create(path));
        this.beforeChange(path);
        realDisk.append(path, bytes);
      },
      write: (fd, bytes, position) => {
        if (process.isDead) throw failure('EIO');
        const error = fails(true);
        this.beforeChange(pathOf(fd));
        realDisk.write(fd, error ? bytes.subarray(0, scheduler.random.below(bytes.length)) : bytes, position);
        if (error) throw error;
      },
      truncate: (fd, length) => {
        if (process.isDead) throw failure('EIO');
        this.beforeChange(pathOf(fd));
        realDisk.truncate(fd, length);
      },
      rename: (from, to) => {
        check(false);
        this.syncedBytes.delete(inodeOf(to)!);
        for (const path of [from, to]) this.unsyncedNames.delete(path);
        fs.renameSync(from, to);
      },
      remove: (path) => later(() => this.remove(path)),
      removeNow: (path) => (check(false), this.remove(path)),
      makeFolder: (path) => (check(!fs.existsSync(path)), realDisk.makeFolder(path)),
      makePrivate: (folder) => (check(false), realDisk.makePrivate(folder)),
      removeFolder: (path) => (check(false), realDisk.removeFolder(path)),
      touch: async (path) => (check(false), realDisk.touch(path)),
      syncPathNow: (path) => (check(false), this.sync(path)),
      syncData: (fd) => later(() => this.syncedBytes.delete(fs.fstatSync(fd).ino)),
      syncPath: (path) => later(() => this.sync(path)),
      writeBatch: async (write) => (check(true), write()),
      space: () => ({ free: this.isFull ? 0 : DISK_BYTES / 2, total: DISK_BYTES }),
    };
  }

  /** Takes back some of what was not synced. LevelDB writes past `Disk`, so its files stay as they are. */
  cutPower(random: Random): void {
    const share = random.pick([0, 0.5, 0.9]);
    const survives = () => random.chance(share);
    for (const path of this.files()) {
      const synced = this.syncedBytes.get(inodeOf(path)!);
      if (synced) fs.writeFileSync(path, tear(synced, fs.readFileSync(path), survives));
    }
    for (const [path, removed] of this.unsyncedNames) {
      if (survives() || !fs.existsSync(dirname(path))) continue;
      if (removed) fs.writeFileSync(path, removed);
      else fs.rmSync(path, { force: true });
    }
    this.writeOut();
  }

  /** The kernel writes out all that it still had in memory. */
  writeOut(): void {
    this.syncedBytes.clear();
    this.unsyncedNames.clear();
  }

  /** Every file of the store, in order. */
  files(): string[] {
    if (!fs.existsSync(this.store)) return [];
    const paths = fs
      .readdirSync(this.store, { recursive: true, encoding: 'utf8' })
      .map((name) => `${this.store}/${name}`);
    return paths.filter((path) => fs.statSync(path).isFile()).sort();
  }

  private get isFull(): boolean {
    const isFull = !this.isSpared && this.fault?.code === 'ENOSPC' && this.fault.after <= 0;
    if (isFull) this.hasFailed = true;
    return isFull;
  }

  private nextFailure(needsRoom: boolean): Error | undefined {
    const { fault } = this;
    if (!fault || this.isSpared || fault.after-- > 0 || (fault.code === 'ENOSPC' && !needsRoom)) return undefined;
    if (--fault.count === 0) this.fault = undefined;
    this.hasFailed = true;
    return failure(fault.code);
  }

  private beforeChange(path: string): void {
    const inode = inodeOf(path)!;
    if (!this.syncedBytes.has(inode)) this.syncedBytes.set(inode, fs.readFileSync(path));
  }

  private remove(path: string): void {
    const inode = inodeOf(path);
    if (inode === undefined) return;
    if (!this.unsyncedNames.has(path))
      this.unsyncedNames.set(path, this.syncedBytes.get(inode) ?? fs.readFileSync(path));
    this.syncedBytes.delete(inode);
    fs.rmSync(path);
  }

  private sync(path: string): void {
    this.syncedBytes.delete(fs.statSync(path).ino);
    for (const name of this.unsyncedNames.keys()) if (dirname(name) === path) this.unsyncedNames.delete(name);
  }
}
