import fs from 'node:fs';
import { promisify } from 'node:util';
import { type Copy, piecesOf } from '../delta/in-place.js';
import { codeOf, YoreError } from '../errors.js';
import { lockIfFree, unless } from '../os/file-calls.js';
import { Folder, statusOf } from '../plain/folder.js';
import { reasonOf } from '../plain/report.js';
import { changedMeanwhile, readerOf, writeAll } from '../plain/streams.js';
import type { Name } from '../volume/file-system.js';
import { isFile, PERMISSIONS } from '../volume/modes.js';
import { type Basis, checkFreeSpace, isBlockDevice } from './basis.js';
import { digestOf, PIECE_BYTES, scratch } from './bytes.js';
import type { Entry } from './entries.js';
import type { Job } from './job.js';
import { applyMetadata } from './metadata.js';
import { recoveryName, temporaryName } from './work-names.js';

const { O_CREAT, O_EXCL, O_NOFOLLOW, O_NONBLOCK, O_RDWR } = fs.constants;
const OWNER_ONLY = 0o600;
const ZEROS = Buffer.alloc(PIECE_BYTES);
const fsync = promisify(fs.fsync);

/**
 * A file being written. Its own name never leads to a mixture of old and new: it is written under a hidden name, and
 * gets its own once it is verified and on the disk. A device, which cannot be hidden, is the one exception.
 */
export class Target {
  private readonly folder: Folder;
  /** The name that the file has now. */
  private current: Name;
  private fd: number | undefined;
  private basisFd: number | undefined;

  constructor(
    folder: Folder,
    private readonly name: Name,
    private readonly entry: Entry,
    private readonly basis: Basis,
    private readonly job: Job,
  ) {
    this.folder = Folder.open(folder.at('.'));
    this.current = basis.method === 'replace' ? temporaryName(name) : (basis.name ?? recoveryName(name));
  }

  /** Whether stopping now leaves a recovery file in place of the old file. */
  get isPartial(): boolean {
    return this.fd !== undefined && this.current === recoveryName(this.name);
  }

  open(): void {
    const { basis, folder } = this;
    const isNew = basis.method === 'replace' || basis.name === undefined;
    // For a device, O_EXCL refuses one that is mounted or otherwise claimed.
    const fd = this.openToWrite(basis.method === 'device' ? O_EXCL : isNew ? O_CREAT : 0);
    try {
      if (!lockIfFree(fd)) throw new YoreError('EBUSY', 'another copy is writing it');
      const status = statusOf(fs.fstatSync(fd, { bigint: true }));
      const isFit = basis.method === 'device' ? isBlockDevice(status) : isFile(status) && status.nlink === 1;
      if (!isFit || folder.status(this.current)?.inode !== status.inode) throw changedMeanwhile();
      // Files are asked for far ahead, so those before this one may have used up the free space since.
      if (basis.method === 'in-place' && !isNew) checkFreeSpace(folder, this.entry.size - status.size);
    } catch (error) {
      fs.closeSync(fd);
      throw error;
    }
    this.fd = fd;
    if (isNew) fs.ftruncateSync(fd, 0);
    if (basis.method === 'replace' && basis.name !== undefined) this.basisFd = folder.read(basis.name);
  }

  async copy(copy: Copy): Promise<void> {
    await this.hide();
    const read = readerOf(this.basisFd ?? this.fd!);
    for (const { from, to, length } of piecesOf(copy, PIECE_BYTES)) {
      const piece = scratch.subarray(0, length);
      read(from, piece);
      this.write(to, piece);
      await this.job.pause();
    }
  }

  async add(to: number, bytes: Buffer): Promise<void> {
    await this.hide();
    this.write(to, bytes);
  }

  /** Gives the file its length, and tells whether it is then what the sender read. */
  async verify(digest: Buffer): Promise<boolean> {
    const { size } = this.entry;
    if (this.basis.method !== 'device' && fs.fstatSync(this.fd!).size !== size) {
      await this.hide();
      fs.ftruncateSync(this.fd!, size);
    }
    return digest.equals(await digestOf(readerOf(this.fd!), size, this.job.pause));
  }

  /** The caller syncs the folder afterwards. */
  async commit(): Promise<void> {
    const { folder, name, current } = this;
    if (this.basis.method === 'device') return fsync(this.fd!);
    const old = folder.status(name);
    // A file that root replaces must not be taken from its owner.
    if (old && isFile(old) && current !== name)
      unless(['EPERM', 'EINVAL', 'ENOTSUP'], () => fs.fchownSync(this.fd!, old.uid, old.gid));
    let refusal: YoreError | undefined;
    try {
      applyMetadata(folder, current, this.entry);
    } catch (cause) {
      if (this.basis.method === 'replace') throw cause;
      // Anyone who may write a file can update it, but only its owner can set these. It must not stay hidden for that.
      refusal = new YoreError('EPERM', `its bytes arrived, but its mode or time could not be set: ${reasonOf(cause)}`, {
        cause,
      });
    }
    await fsync(this.fd!);
    if (current !== name) fs.renameSync(folder.at(current), folder.at(name));
    this.current = name;
    const leftover = this.basis.method === 'replace' ? recoveryName(name) : temporaryName(name);
    unless(['ENOENT', 'EISDIR'], () => fs.unlinkSync(folder.at(leftover)));
    if (refusal) throw refusal;
  }

  /** Removes a temporary file, but keeps a recovery file for the next attempt. */
  close(): void {
    try {
      if (this.fd !== undefined && this.current === temporaryName(this.name))
        unless(['ENOENT', 'EROFS', 'EIO'], () => fs.unlinkSync(this.folder.at(this.current)));
    } finally {
      for (const fd of [this.fd, this.basisFd]) if (fd !== undefined) fs.closeSync(fd);
      this.folder.close();
    }
  }

  /**
   * Gives the file its recovery name for an update in place. The rename is on the disk before the first write, or a
   * power cut could leave a mixture of old and new bytes under the file's own name.
   */
  private async hide(): Promise<void> {
    const { folder, name } = this;
    if (this.basis.method !== 'in-place' || this.current !== name) return;
    fs.renameSync(folder.at(name), folder.at(recoveryName(name)));
    this.current = recoveryName(name);
    await folder.sync();
  }

  private write(to: number, bytes: Buffer): void {
    const startedEmpty = this.basis.method === 'replace' || this.basis.name === undefined;
    if (startedEmpty && bytes.equals(ZEROS.subarray(0, bytes.length))) return;
    writeAll(this.fd!, to, bytes);
    this.job.counts.writtenBytes += bytes.length;
  }

  private openToWrite(flags: number): number {
    const { folder, current } = this;
    const open = (): number => fs.openSync(folder.at(current), O_RDWR | O_NOFOLLOW | O_NONBLOCK | flags, OWNER_ONLY);
    try {
      return open();
    } catch (error) {
      const status = codeOf(error) === 'EACCES' ? folder.status(current) : undefined;
      if (!status || !isFile(status)) throw error;
      // The owner of a read-only file may update it, just as they may replace it.
      folder.chmod(current, (status.mode & PERMISSIONS) | OWNER_ONLY);
      try {
        return open();
      } finally {
        folder.chmod(current, status.mode & PERMISSIONS);
      }
    }
  }
}
