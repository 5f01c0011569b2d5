/** The records on a remote. format.proto says what each field means. */
import { constants } from 'node:fs';
import type { Version } from '../../archive/archives.js';
import type { Timestamp } from '../../os/clock.js';
import { messageOf, YoreError } from '../../errors.js';
import { decode, messageCodec, NO_BYTES } from '../../store/schema.js';
import type { Name } from '../../volume/file-system.js';
import type { ExtendedAttribute } from '../../os/file-calls.js';
import type { NameLog, NameState } from '../../volume/api/types.js';
import { isFile, type Ownership, S_IFMT } from '../../volume/modes.js';
import { checkName } from '../../volume/api/types.js';

/** A remote has `FIRST_FORMAT` until it is upgraded to `REMOTE_FORMAT`, the newest that this release knows. */
export const [FIRST_FORMAT, REMOTE_FORMAT] = [1, 2];

const { S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK } = constants;
const TYPES = [S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO, S_IFSOCK, S_IFCHR, S_IFBLK];

export interface Block {
  readonly pack: string;
  readonly offset: number;
  readonly length: number;
  readonly size: number;
}

export interface BlobPiece {
  readonly id: Buffer;
  readonly size: number;
}

export interface Blob extends BlobPiece {
  readonly block: Block | undefined;
  readonly offset: number;
  readonly length: number;
  readonly reference: Buffer;
  readonly controlLength: number;
  readonly pieces: readonly BlobPiece[];
}

export interface Count {
  readonly device: number;
  readonly count: number;
}

export interface Saved {
  readonly content: Buffer;
  readonly mtime: Timestamp | undefined;
  readonly program: string;
}

export interface Mark {
  readonly digest: Buffer;
  readonly archive: number;
  readonly number: number;
}

/** A path's type and attributes, without its content. A mode of 0 means that the path does not exist. */
export interface Shape extends Ownership {
  readonly rdev: number;
  readonly target: Buffer;
  readonly xattrs: readonly ExtendedAttribute[];
}

export interface Update extends Shape {
  readonly path: Buffer;
  readonly device: number;
  readonly vector: readonly Count[];
  readonly time: number;
  readonly saves: readonly Saved[];
  readonly mark: Mark | undefined;
  readonly withdrawn: boolean;
  readonly movedTo: Buffer;
  readonly linkedTo: Buffer;
}

export interface ImageVersion {
  readonly archive: number;
  readonly number: number;
  readonly version: Version | undefined;
  readonly content: Buffer;
}

export interface ImageState {
  readonly nameLog: number;
  readonly name: Buffer;
  readonly time: number;
  readonly state: NameState | undefined;
}

export interface ImageNameLog {
  readonly node: number;
  readonly nameLog: NameLog | undefined;
}

export interface ImageTag {
  readonly name: Buffer;
  readonly time: number;
}

export interface Device {
  readonly id: number;
  readonly label: string;
  readonly intent: Buffer;
  readonly time: number;
  readonly root: number;
  readonly applied: number;
  readonly syncs: boolean;
  readonly knownFormat?: number;
  readonly evicts?: boolean;
  readonly earlier?: readonly Count[];
}

export interface Snapshot {
  readonly shared: readonly Block[];
  readonly images: readonly Block[];
  readonly devices: readonly Device[];
  readonly hasCopy?: boolean;
}

export interface Job {
  readonly id: Buffer;
  readonly log: Buffer;
  readonly inputs: readonly Buffer[];
  readonly outputs: readonly { readonly path: Buffer; readonly digest: Buffer }[];
  readonly milliseconds: number;
}

export interface Answer {
  readonly id: Buffer;
  readonly contents: readonly Buffer[];
  readonly refusal: string;
}

export interface Entry {
  readonly format: number;
  readonly previous: Buffer;
  readonly epoch: number;
  readonly device: Device | undefined;
  readonly complete: boolean;
  readonly blobs: readonly Blob[];
  readonly updates: readonly Update[];
  readonly versions: readonly ImageVersion[];
  readonly states: readonly ImageState[];
  readonly nameLogs: readonly ImageNameLog[];
  readonly tags: { readonly tags: readonly ImageTag[] } | undefined;
  readonly snapshot: Snapshot | undefined;
  readonly jobs: readonly Job[];
  readonly answers: readonly Answer[];
  readonly provisional: boolean;
}

export const BLANK_BLOB: Blob = {
  id: NO_BYTES,
  size: 0,
  block: undefined,
  offset: 0,
  length: 0,
  reference: NO_BYTES,
  controlLength: 0,
  pieces: [],
};

export const BLANK_ENTRY: Entry = {
  format: FIRST_FORMAT,
  previous: NO_BYTES,
  epoch: 0,
  device: undefined,
  complete: false,
  blobs: [],
  updates: [],
  versions: [],
  states: [],
  nameLogs: [],
  tags: undefined,
  snapshot: undefined,
  jobs: [],
  answers: [],
  provisional: false,
};

export const ENTRY = messageCodec<Entry>('Entry');
export const UPDATE = messageCodec<Update>('Update', completeUpdate);
export const BLOB = messageCodec<Blob>('Blob', completeBlob);

// A decoded record inherits its absent fields, which a spread would lose.
function completeBlob({ id, size, block, offset, length, reference, controlLength, pieces }: Blob): Blob {
  return { id, size, block, offset, length, reference, controlLength, pieces };
}

export function shapeOf({ mode, uid, gid, rdev, target, xattrs }: Shape): Shape {
  return { mode, uid, gid, rdev, target, xattrs };
}

/** Puts an update together. It lists the fields, since a spread is many times slower. */
export function updateOf(shape: Shape, change: Omit<Update, keyof Shape | 'saves'>, saves: readonly Saved[]): Update {
  const { mode, uid, gid, rdev, target, xattrs } = shape;
  const { path, device, vector, time, mark, withdrawn, movedTo, linkedTo } = change;
  return {
    mode,
    uid,
    gid,
    rdev,
    target,
    xattrs,
    path,
    device,
    vector,
    time,
    saves,
    mark,
    withdrawn,
    movedTo,
    linkedTo,
  };
}

/** A copy of an update with other saves. */
export function withSaves(update: Update, saves: readonly Saved[]): Update {
  return updateOf(update, update, saves);
}

export function completeUpdate(update: Update): Update {
  return withSaves(update, update.saves);
}

/** Converts bytes to a key for a map or a directory. */
export function keyOf(bytes: Buffer): string {
  return bytes.toString('latin1');
}

/** Damage on a remote, as opposed to damage in the store. */
export class RemoteDamage extends YoreError {
  constructor(message: string) {
    super('DAMAGED', message);
  }
}

export function remoteDamage(what: string): RemoteDamage {
  return new RemoteDamage(`The remote is damaged, or has been tampered with: ${what}.`);
}

/** Validates a file name from a remote, so that it cannot lead out of its folder. */
export function checkedName(bytes: Buffer): Name {
  const name = keyOf(bytes);
  requireValid(name);
  return name;
}

function requireValid(name: Name): void {
  try {
    checkName(name);
  } catch {
    throw remoteDamage('it holds a name that no file can have');
  }
}

function requireValidPath(path: Buffer): void {
  keyOf(path).split('/').forEach(requireValid);
}

function checkedUpdate(update: Update): Update {
  const { path, mode, saves, movedTo, linkedTo } = update;
  requireValidPath(path);
  if (movedTo.length > 0) requireValidPath(movedTo);
  if (linkedTo.length > 0) requireValidPath(linkedTo);
  if ((mode !== 0 && !TYPES.includes(mode & S_IFMT)) || isFile(update) !== saves.length > 0)
    throw remoteDamage('it holds a file of no known kind');
  return completeUpdate(update);
}

export function checkFormat(format: number): void {
  if (format <= REMOTE_FORMAT) return;
  const problem = `The remote has format ${format}, and this release of yore knows only up to ${REMOTE_FORMAT}.`;
  throw new YoreError('NEWER_FORMAT', `${problem} Upgrade yore.`);
}

export function decodeEntry(bytes: Buffer, name: string): Entry {
  let entry: Entry;
  try {
    entry = decode(ENTRY, bytes);
  } catch (error) {
    throw remoteDamage(`${name} is malformed (${messageOf(error)})`);
  }
  checkFormat(entry.format);
  const { format, previous, epoch, device, complete, versions, states, nameLogs, tags, snapshot, jobs, answers } =
    entry;
  const [blobs, updates] = [entry.blobs.map(completeBlob), entry.updates.map(checkedUpdate)];
  return {
    format,
    previous,
    epoch,
    device,
    complete,
    blobs,
    updates,
    versions,
    states,
    nameLogs,
    tags,
    snapshot,
    jobs,
    answers,
    provisional: entry.provisional,
  };
}
