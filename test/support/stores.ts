/** Stores and volumes for tests that do not mount. Each is closed and removed when its test ends. */
import { createHash } from 'node:crypto';
import { constants, cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { Store, type StoreOptions } from '../../src/store/store.js';
import { type Caller, ROOT_INODE } from '../../src/volume/file-system.js';
import { Volume, type VolumeOptions } from '../../src/volume/volume.js';

export function temporaryFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'yore-test-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export async function openStore(folder = temporaryFolder(), options: StoreOptions = {}) {
  const store = await Store.open(folder, { create: true, ...options });
  onTestFinished(() => store.close());
  return store;
}

/** What a killed process would leave. No checkpoint may be under way. */
export function copyAsIfKilled(folder: string) {
  const copy = temporaryFolder();
  cpSync(folder, copy, { recursive: true });
  return copy;
}

/** Bytes that do not compress, the same for the same seed. */
export const noise = (length: number, seed: string | number = 0) =>
  length === 0 ? Buffer.alloc(0) : createHash('shake128', { outputLength: length }).update(`${seed}`).digest();

export const ME: Caller = { uid: process.getuid!(), gid: process.getgid!(), pid: 0 };

/** A volume driven by path, as a driver would drive it. */
export class Tree {
  private constructor(
    readonly volume: Volume,
    readonly folder: string,
  ) {}

  static async open(folder = temporaryFolder(), options: VolumeOptions = {}) {
    const volume = await Volume.open(folder, { create: true, ...options });
    onTestFinished(() => volume.close().catch(() => undefined));
    return new Tree(volume, folder);
  }

  get fs() {
    return this.volume.fs;
  }

  async reopen(options?: VolumeOptions) {
    await this.volume.close();
    return Tree.open(this.folder, options);
  }

  afterKill(options?: VolumeOptions) {
    return Tree.open(copyAsIfKilled(this.folder), options);
  }

  find(path: string) {
    let ino: number | undefined = ROOT_INODE;
    for (const name of path.split('/').filter(Boolean)) {
      ino &&= this.fs.lookup(ino, name)?.ino;
      if (ino && !this.fs.isHistory(ino)) this.fs.forget(ino, 1);
    }
    return ino;
  }

  ino(path: string) {
    const ino = this.find(path);
    if (!ino) throw Object.assign(new Error(`no ${path}`), { code: 'ENOENT' });
    return ino;
  }

  at(path: string): [number, string] {
    const slash = path.lastIndexOf('/');
    return [this.ino(path.slice(0, Math.max(0, slash))), path.slice(slash + 1)];
  }

  open(path: string, flags = constants.O_RDWR, caller = ME) {
    const ino = this.find(path);
    if (ino) return this.fs.open(ino, flags, caller);
    const { attributes, handle } = this.fs.create(...this.at(path), 0o644, flags, caller);
    this.fs.forget(attributes.ino, 1);
    return handle;
  }

  close(handle: number, caller = ME) {
    try {
      this.fs.flush(handle, caller);
    } finally {
      this.fs.release(handle);
    }
  }

  write(path: string, data: string | Buffer, offset?: number) {
    const handle = this.open(path, constants.O_RDWR | (offset === undefined ? constants.O_TRUNC : 0));
    try {
      this.fs.write(handle, offset ?? 0, Buffer.from(data), ME);
    } finally {
      this.close(handle);
    }
  }

  read(path: string, caller = ME) {
    const ino = this.ino(path);
    const handle = this.fs.open(ino, constants.O_RDONLY, caller);
    try {
      const out = Buffer.alloc(this.fs.getattr(ino).size);
      return out.subarray(0, this.fs.read(handle, 0, out));
    } finally {
      this.fs.release(handle);
    }
  }

  text(path: string) {
    return this.read(path).toString();
  }

  mkdir(path: string, mode = 0o755) {
    this.fs.forget(this.fs.mkdir(...this.at(path), mode, ME).ino, 1);
  }

  chmod(path: string, mode: number) {
    this.fs.setattr(this.ino(path), { mode }, ME);
  }

  move(from: string, to: string) {
    this.fs.rename(...this.at(from), ...this.at(to), 'replace', ME);
  }

  remove(path: string) {
    if ((this.fs.getattr(this.ino(path)).mode & constants.S_IFMT) !== constants.S_IFDIR)
      return this.fs.unlink(...this.at(path), ME);
    for (const name of this.list(path)) this.remove(`${path}/${name}`);
    this.fs.rmdir(...this.at(path), ME);
  }

  list(path = '') {
    return this.fs
      .list(this.ino(path))
      .slice(2)
      .map(({ name }) => name);
  }

  /** Every version of a path, oldest first. */
  versions(path: string) {
    return this.list(`.versions/${path}`).map((name) => this.read(`.versions/${path}/${name}`));
  }

  past(path: string) {
    return this.versions(path).map(String);
  }
}
