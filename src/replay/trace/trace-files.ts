/** Writes the files that tell the tracer what to run, and reads those in which it reports what it saw. */
import { writeFile } from 'node:fs/promises';
import { constants } from 'node:fs';
import { join } from 'node:path';
import { readLimited } from '../../os/read-limited.js';
import type { Name } from '../../volume/file-system.js';
import type { FileStatus, RecordedFile, Recording, Trace } from './recording.js';

const FIELDS_PER_FILE = 3;
/** The limit for `calls` is the tracer's own, `MAX_LOG_BYTES` in log.h. */
const MAX_BYTES = { files: 256 * 2 ** 20, setup: 2 ** 20, calls: 64 * 2 ** 20 };

export function writeSecret(path: string, bytes: Buffer): Promise<void> {
  return writeFile(path, bytes, { mode: 0o600, flag: 'wx' });
}

/** Each field ends with a NUL. */
export function writeFields(path: string, fields: readonly Name[]): Promise<void> {
  return writeSecret(path, Buffer.from(fields.map((field) => `${field}\0`).join(''), 'latin1'));
}

export function typeOf(mode: number): 'folder' | 'link' | 'file' | undefined {
  const type = mode & constants.S_IFMT;
  if (type === constants.S_IFDIR) return 'folder';
  if (type === constants.S_IFLNK) return 'link';
  return type === constants.S_IFREG ? 'file' : undefined;
}

function nanoseconds(seconds = '0', rest = '0'): string {
  return String(BigInt(seconds) * 1_000_000_000n + BigInt(rest));
}

export async function readTrace(folder: string, command: Pick<Recording, 'argv' | 'env' | 'cwd'>): Promise<Trace> {
  const files: RecordedFile[] = [];
  const inputs = new Map<Name, FileStatus>();
  const written: Name[] = [];
  const read = (name: keyof typeof MAX_BYTES): Promise<Buffer> => readLimited(join(folder, name), MAX_BYTES[name]);
  const fields = (await read('files')).toString('latin1').split('\0');
  for (let at = 0; at + FIELDS_PER_FILE < fields.length; at += FIELDS_PER_FILE) {
    const [path = '', target = '', numbers = ''] = fields.slice(at, at + FIELDS_PER_FILE);
    const [modeText, wasRead, wasWritten, device = '', ino = '', size, ...times] = numbers.split(' ');
    const mode = Number(modeText);
    const isInput = wasRead === '1';
    if (wasWritten === '1') written.push(path);
    // A socket or a device that was only looked at or removed is as good as an empty file.
    if (mode !== 0)
      files.push({ path, mode: typeOf(mode) ? mode : constants.S_IFREG | (mode & 0o777), target, isInput });
    if (isInput) {
      const [mtime, ctime] = [nanoseconds(times[0], times[1]), nanoseconds(times[2], times[3])];
      inputs.set(path, { device, ino, size: Number(size), mtime, ctime });
    }
  }
  const [setup, calls] = await Promise.all([read('setup'), read('calls')]);
  return { recording: { ...command, setup, files, calls }, inputs, written };
}
