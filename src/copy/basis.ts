import fs from 'node:fs';
import { YoreError } from '../errors.js';
import { unless } from '../os/file-calls.js';
import type { Folder, FullStatus } from '../plain/folder.js';
import type { Name } from '../volume/file-system.js';
import { isFile, S_IFMT } from '../volume/modes.js';
import { deviceSize } from './bytes.js';
import type { Entry } from './entries.js';
import { recoveryName } from './work-names.js';

/** The old bytes that a file is made from, and how. */
export interface Basis {
  readonly method: 'replace' | 'in-place' | 'device';
  /** The file's own name or that of its recovery file. Undefined if there are no old bytes. */
  readonly name?: Name;
  readonly size: number;
}

export const isBlockDevice = ({ mode }: Pick<FullStatus, 'mode'>): boolean => (mode & S_IFMT) === fs.constants.S_IFBLK;

/** A device is a target only where the user named it. */
export function findBasis(folder: Folder, name: Name, entry: Entry, inPlace: boolean): Basis {
  const own = folder.status(name);
  if (own && isBlockDevice(own) && entry.path === '') return deviceBasis(folder, name, entry, inPlace);
  const basisName = own && isFile(own) ? name : recoveryName(name);
  const status = folder.status(basisName);
  if (!status || !isFile(status)) return { method: inPlace ? 'in-place' : 'replace', size: 0 };
  const fd = unless(['EACCES'], () => folder.read(basisName));
  if (fd === undefined) return { method: 'replace', size: 0 };
  fs.closeSync(fd);
  // Under its other names, which may be a backup's or the source's own, the file would be seen to change.
  const method = inPlace && status.nlink === 1 ? 'in-place' : 'replace';
  if (method === 'in-place') checkFreeSpace(folder, entry.size - status.size);
  return { method, name: basisName, size: status.size };
}

/** An update that ran out of space halfway would leave neither version. */
export function checkFreeSpace(folder: Folder, growth: number): void {
  if (growth <= 0) return;
  const { blocks, bavail, bfree, bsize } = fs.statfsSync(folder.at('.'));
  const free = (process.geteuid?.() === 0 ? bfree : bavail) * bsize;
  if (blocks > 0 && growth > free)
    throw new YoreError('ENOSPC', `it must grow by ${growth} bytes, and ${free} are free`);
}

function deviceBasis(folder: Folder, name: Name, entry: Entry, inPlace: boolean): Basis {
  if (!inPlace) throw new YoreError('EINVAL', 'it is a block device, which takes --in-place');
  const fd = folder.read(name);
  try {
    const size = deviceSize(fd);
    if (size < entry.size) throw new YoreError('ENOSPC', `the device holds only ${size} of ${entry.size} bytes`);
    // Blocks far beyond the end of the file are seldom worth their sums.
    return { method: 'device', name, size: Math.min(size, 2 * entry.size) };
  } finally {
    fs.closeSync(fd);
  }
}
