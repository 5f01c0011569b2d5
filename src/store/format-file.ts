/**
 * How a store says which format it has. The file `format` holds one line twice, and an empty file `format-N` repeats
 * the number in its name. Together they tell a damaged `format` from one that a later release wrote.
 */
import fs from 'node:fs';
import path from 'node:path';
import { codeOf } from '../errors.js';
import { type Disk, replaceFile } from './disk.js';
import { readLimitedSync } from '../os/read-limited.js';

/** The format that this release writes, and the newest that it reads. */
export const FORMAT = 2;
export const FORMAT_FILE = 'format';
const MOST_FILE_BYTES = 4096;

export interface StatedFormat {
  /** 0 if neither file gives a number. */
  readonly number: number;
  /** Whether the file `format` differs from the text that a release writes. */
  readonly isDamaged: boolean;
  /** Whether `format` is empty or holds only the start of its line, as after an interrupted creation. */
  readonly isUnfinished: boolean;
}

export function formatLine(format: number): string {
  return `yore store, format ${format}\n`;
}

function textOf(format: number): string {
  return formatLine(format).repeat(format === 1 ? 1 : 2);
}

function differsByOneBit(a: string, b: string): boolean {
  const differences = Array.from(a, (_, i) => a.charCodeAt(i) ^ b.charCodeAt(i)).filter(Boolean);
  return a.length === b.length && differences.length === 1 && Number.isInteger(Math.log2(differences[0]!));
}

function readText(folder: string): string | undefined {
  try {
    return readLimitedSync(path.join(folder, FORMAT_FILE), MOST_FILE_BYTES).toString('latin1');
  } catch (error) {
    if (['EACCES', 'EMFILE', 'ENFILE', 'ENOMEM'].includes(codeOf(error) ?? '')) throw error;
    return undefined;
  }
}

/** `names` lists the folder. Pass none if the folder does not look like a store, so that a stray `format-N` is ignored. */
export function readFormat(folder: string, names: readonly string[]): StatedFormat {
  const text = readText(folder);
  const written = Number(/^yore store, format (\d+)\n/.exec(text ?? '')?.[1] ?? 0);
  const named = names.reduce((most, name) => Math.max(most, Number(/^format-(\d+)$/.exec(name)?.[1] ?? 0)), 0);
  const number = written === 0 || (named > 0 && differsByOneBit(text!, textOf(named))) ? named : written;
  const start = text?.replace(/\0+$/, '');
  const isUnfinished = start !== undefined && [1, FORMAT].some((format) => formatLine(format).startsWith(start));
  return { number, isDamaged: text !== textOf(number), isUnfinished };
}

/** Records, atomically and durably, that the store has this release's format. */
export async function writeFormat(folder: string, disk: Disk): Promise<void> {
  await replaceFile(disk, path.join(folder, FORMAT_FILE), Buffer.from(textOf(FORMAT)));
  await disk.syncPath(folder);
  await writeFormatName(folder, disk);
}

/** Makes the empty file `format-N` if it is missing. Write `format` first, so that N is never the higher of the two. */
export async function writeFormatName(folder: string, disk: Disk): Promise<void> {
  const file = path.join(folder, `${FORMAT_FILE}-${FORMAT}`);
  if (fs.existsSync(file)) return;
  fs.closeSync(disk.create(file));
  await disk.syncPath(folder);
}
