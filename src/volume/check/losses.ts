/** The lists of what repairs have lost: a text file in the store for each repair. They hold names, but no content. */
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { readLimitedSync } from '../../os/read-limited.js';
import { type Disk, replaceFileNow } from '../../store/disk.js';
import type { Name, Timestamp } from '../file-system.js';
import { isBelow } from '../paths.js';
import { isInLostAndFound } from './lost-and-found.js';

export interface Loss {
  /** `file` is a name's latest content, and `unknown` stands for any number of changes, perhaps none. */
  readonly kind: 'file' | 'version' | 'unknown';
  /** Empty if the loss is not known to be at any one path. */
  readonly path: Name;
  readonly version?: number;
  readonly bytes?: number;
  readonly detail: string;
}

export interface LossSummary {
  readonly files: number;
  readonly versions: number;
  /** The sizes of those files and versions, where known. A file that is also a lost version counts once. */
  readonly bytes: number;
  /** How many of those files have an earlier state from the plain copy in their place. */
  readonly replaced: number;
  /** Whether changes may have been lost that cannot be named or counted. */
  readonly isUnknown: boolean;
  /** The path of the list, or null if nothing was lost. */
  readonly list: string | null;
  readonly items: readonly Loss[];
}

export const NOTHING_LOST: LossSummary = {
  files: 0,
  versions: 0,
  bytes: 0,
  replaced: 0,
  isUnknown: false,
  list: null,
  items: [],
};

const LIST_NAME = /^losses-(\d+)\.txt$/;
const MOST_LIST_BYTES = 480 * 1024 * 1024;
const HEADING = '# What yore check --repair could not save. Columns: kind, path, version, bytes, detail.\n';
/** Begins the line of damage that keeps a store read-only during a repair. */
const CUT_SHORT = 'a repair was cut short';
const REPLACED = 'the file from the plain copy has taken its place, without any saves since the last write-back';
const ALIKE = 'the plain copy had a file of the same name, size and time, which has taken its place';
const PURGED = '(purged)';

const hexOf = (byte: string): string => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;

/** A line as latin1, so that a path keeps its bytes whether or not they are UTF-8. */
function lineOf({ kind, path, version, bytes, detail }: Loss): string {
  const text = Buffer.from(detail.replace(/\s+/g, ' ')).toString('latin1');
  return `${[kind, path.replace(/[^ -~\x80-\xff]|\\/g, hexOf), version ?? '', bytes ?? '', text].join('\t')}\n`;
}

/** Skips the heading, and a last line that a crash left unfinished. */
function readList(file: string): Loss[] {
  const lines = readLimitedSync(file, MOST_LIST_BYTES).toString('latin1').split('\n').slice(0, -1);
  return lines.flatMap((line): Loss[] => {
    const [kind, path = '', version, bytes, detail] = line.split('\t');
    if ((kind !== 'file' && kind !== 'version' && kind !== 'unknown') || detail === undefined) return [];
    return [
      {
        kind,
        path: path.replace(/\\x([0-9a-f]{2})/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
        ...(version && { version: Number(version) }),
        ...(bytes && { bytes: Number(bytes) }),
        detail: Buffer.from(detail, 'latin1').toString(),
      },
    ];
  });
}

/** Replaces a list atomically and durably. */
function writeList(disk: Disk, file: string, losses: readonly Loss[]): void {
  replaceFileNow(disk, file, Buffer.from(HEADING + losses.map(lineOf).join(''), 'latin1'), { sync: true });
  disk.syncPathNow(dirname(file));
}

function listNumbers(store: string): number[] {
  const numbers = fs.readdirSync(store).map((name) => Number(LIST_NAME.exec(name)?.[1]));
  return numbers.filter((number) => number > 0).sort((a, b) => a - b);
}

const listPath = (store: string, number: number): string => join(store, `losses-${number}.txt`);

/** The paths of a store's lists, oldest first. */
export function lossLists(store: string): string[] {
  return listNumbers(store).map((number) => listPath(store, number));
}

/** For a purge: takes the names at or below a path out of every list. The lines stay, to keep the counts right. */
export function purgeLossLists(store: string, path: Name, disk: Disk): void {
  const isPurged = (loss: Loss): boolean => loss.path !== '' && loss.path !== PURGED && isBelow(loss.path, path);
  for (const file of lossLists(store)) {
    const losses = readList(file);
    if (!losses.some(isPurged)) continue;
    writeList(
      disk,
      file,
      losses.map((loss) => (isPurged(loss) ? { ...loss, path: PURGED } : loss)),
    );
  }
}

/** Whether a line of a store's damage says only that a repair is unfinished. */
export function isRepairMark(damage: string): boolean {
  return damage.startsWith(CUT_SHORT);
}

const keyOf = ({ kind, path, version, detail }: Loss): string =>
  `${kind}\0${path}\0${kind === 'unknown' ? detail : version}`;

interface SizeAndTime {
  readonly size: number;
  readonly mtime: Timestamp;
}

/**
 * A file's name, size and time. Leaves out the folder, since a file whose folder was lost is listed under lost+found.
 */
const likenessKey = (path: Name, { size, mtime }: SizeAndTime): string =>
  `${path.slice(path.lastIndexOf('/') + 1)}/${size}/${mtime.sec}/${mtime.nsec}`;

/**
 * The list of one repair. A loss is added before it is made final, so a repair that is killed has hidden none, and the
 * repair that finishes its work goes on with the same list.
 */
export class LossList {
  private readonly number: number;
  private readonly file: string;
  private readonly losses = new Map<string, Loss>();
  /** The paths of the lost files that have no digest to compare a copy with, by `likenessKey`. */
  private readonly unproven = new Map<string, Name[]>();

  /** `damage` is `Store.damage`. If it holds the `mark` of an unfinished repair, that repair's list is continued. */
  constructor(
    private readonly store: string,
    damage: readonly string[],
    private readonly disk: Disk,
  ) {
    const unfinished = damage.filter(isRepairMark).map((line) => Number(/losses-(\d+)\.txt/.exec(line)?.[1]));
    this.number = unfinished.find((number) => number > 0) ?? (listNumbers(store).at(-1) ?? 0) + 1;
    this.file = listPath(store, this.number);
    if (!fs.existsSync(this.file)) return;
    for (const loss of readList(this.file)) this.losses.set(keyOf(loss), loss);
    // An unfinished last line would merge with the next line that is appended.
    writeList(disk, this.file, [...this.losses.values()]);
  }

  /** The line of damage for the store to carry until the repair is complete. */
  get mark(): string {
    return `${CUT_SHORT}; anything that it lost is listed in losses-${this.number}.txt`;
  }

  /** Whether any loss is of records, so that it is not known exactly what is gone. */
  get hasUnknown(): boolean {
    return [...this.losses.values()].some(({ kind, bytes }) => kind === 'unknown' || bytes === undefined);
  }

  /** On return the loss survives the death of the process, and after `sync` a power cut. */
  add(loss: Loss): void {
    if (this.losses.has(keyOf(loss))) return;
    const heading = this.losses.size === 0 ? HEADING : '';
    this.disk.append(this.file, Buffer.from(heading + lineOf(loss), 'latin1'));
    this.losses.set(keyOf(loss), loss);
  }

  sync(): void {
    if (this.losses.size > 0) for (const path of [this.file, this.store]) this.disk.syncPathNow(path);
  }

  /** Takes back a loss that an interrupted repair had announced, now that the bytes have been found. */
  withdraw(path: Name, version: number | undefined): void {
    this.losses.delete(keyOf({ kind: version === undefined ? 'file' : 'version', path, version, detail: '' }));
  }

  /** Notes the size and time of a lost file whose content has no record, so that its copy can be recognised. */
  noteSizeAndTime(path: Name, sizeAndTime: SizeAndTime): void {
    const key = likenessKey(path, sizeAndTime);
    if (!this.unproven.get(key)?.push(path)) this.unproven.set(key, [path]);
  }

  /** Notes that the plain copy's file has taken the place of a lost one. Nothing proves that the two were the same. */
  noteSubstitute(path: Name, sizeAndTime: SizeAndTime): void {
    const alike = this.unproven.get(likenessKey(path, sizeAndTime)) ?? [];
    const same = alike.includes(path) ? path : alike.find(isInLostAndFound);
    if (same !== undefined) alike.splice(alike.indexOf(same), 1);
    const key = keyOf({ kind: 'file', path: same ?? path, detail: '' });
    const loss = this.losses.get(key);
    if (!loss) return;
    const kind = same !== undefined || loss.bytes === undefined ? 'unknown' : 'file';
    this.losses.set(key, { ...loss, kind, detail: same === undefined ? REPLACED : ALIKE });
  }

  /** Writes the list in its final form. */
  finish(): LossSummary {
    const items = [...this.losses.values()];
    if (items.length === 0) {
      this.disk.removeNow(this.file);
      return NOTHING_LOST;
    }
    writeList(this.disk, this.file, items);
    const [files, versions] = [
      items.filter(({ kind }) => kind === 'file'),
      items.filter(({ kind }) => kind === 'version'),
    ];
    const asVersions = new Set(versions.map(({ path, bytes }) => `${bytes} ${path}`));
    const counted = [...versions, ...files.filter(({ path, bytes }) => !asVersions.has(`${bytes} ${path}`))];
    return {
      files: files.length,
      versions: versions.length,
      bytes: counted.reduce((sum, { bytes = 0 }) => sum + bytes, 0),
      replaced: files.filter(({ detail }) => detail === REPLACED).length,
      isUnknown: items.some(({ kind }) => kind === 'unknown'),
      list: this.file,
      items,
    };
  }
}
