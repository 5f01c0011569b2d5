/** Devices that share a remote in memory, whose calls a test can delay, fail and count. */
import { constants } from 'node:fs';
import { onTestFinished } from 'vitest';
import { YoreError } from '../../src/errors.js';
import { clone } from '../../src/remote/clone.js';
import { createRemote } from '../../src/remote/format/config.js';
import { Remote } from '../../src/remote/format/remote.js';
import { indexBudget } from '../../src/remote/index/temporary-index.js';
import type { Objects } from '../../src/remote/objects/objects.js';
import { Remotes } from '../../src/remote/remotes.js';
import type { VolumeOptions } from '../../src/volume/volume.js';
import { hastyDisk } from './disks.js';
import { Tree } from './stores.js';
import { readFromRemotes } from '../../src/remote/lazy/attach.js';

export const URL = '/remote';

/** Runs around each call, and may do it, delay it or throw. */
export type Interceptor = <T>(call: { method: keyof Objects; name: string }, proceed: () => T) => Promise<T>;

const passing: Interceptor = async (_, proceed) => proceed();

export class Bucket {
  readonly objects = new Map<string, Buffer>();
  key!: Buffer;

  static async create() {
    const bucket = new Bucket();
    bucket.key = await createRemote(bucket.connect(), 'passphrase', 2);
    return bucket;
  }

  get bytes() {
    return [...this.objects.values()].reduce((sum, { length }) => sum + length, 0);
  }

  names(folder: string) {
    return [...this.objects.keys()].filter((name) => name.startsWith(`${folder}/`)).sort();
  }

  connect(interceptor = passing): Objects {
    const { objects } = this;
    let isClosed = false;
    // As with a real remote, a call that is under way at `close` ends with ECANCELED, though it may have taken effect.
    const intercept: Interceptor = async (call, proceed) => {
      const result = await interceptor(call, proceed);
      if (isClosed) throw new YoreError('ECANCELED');
      return result;
    };
    const listing = (folder: string, after: string) =>
      this.names(folder)
        .map((path) => ({ name: path.slice(folder.length + 1), size: objects.get(path)!.length }))
        .filter(({ name }) => name > after);
    return {
      create: (name, bytes) =>
        intercept({ method: 'create', name }, () => !objects.has(name) && !!objects.set(name, Buffer.from(bytes))),
      read: (name, range) =>
        intercept({ method: 'read', name }, () =>
          objects.get(name)?.subarray(range?.offset, range && range.offset + range.length),
        ),
      async *list(folder, after = '') {
        yield* await intercept({ method: 'list', name: folder }, () => listing(folder, after));
      },
      remove: (name) => intercept({ method: 'remove', name }, () => void objects.delete(name)),
      close: () => void (isClosed = true),
    };
  }

  open(intercept?: Interceptor) {
    const remote = new Remote(this.connect(intercept), this.key);
    onTestFinished(() => remote.close());
    return remote;
  }

  flipByte(name: string, at = 20) {
    this.objects.get(name)![at]! ^= 1;
  }
}

export class Device {
  intercept = passing;
  readonly remotes: Remotes;

  constructor(
    readonly tree: Tree,
    readonly bucket: Bucket,
  ) {
    const connect = async () => bucket.connect((call, proceed) => this.intercept(call, proceed));
    this.remotes = new Remotes(tree.volume, connect);
    readFromRemotes(tree.volume, { connect });
    onTestFinished(() => this.remotes.stop());
  }

  static async join(bucket: Bucket, tree?: Tree) {
    const device = new Device(tree ?? (await openTree()), bucket);
    await device.remotes.add({ url: URL }, bucket.key);
    return device;
  }

  static async clone(bucket: Bucket, device?: string, salvage = false) {
    const tree = await openTree();
    const report = await clone(tree.volume, bucket.open(), { address: { url: URL }, key: bucket.key, device, salvage });
    return Object.assign(new Device(tree, bucket), { report });
  }

  get status() {
    return this.remotes.status()[0]!;
  }

  push() {
    return this.remotes.push(URL);
  }

  pull() {
    return this.remotes.pull(URL);
  }

  collect(retire?: string) {
    return this.remotes.collect(URL, retire);
  }
}

export function openTree(folder?: string, options: VolumeOptions = {}) {
  return Tree.open(folder, { disk: hastyDisk, ...options });
}

const USUAL_INDEX_BYTES = indexBudget.bytes;

/** For the rest of the test, new indexes spill to disk above this many bytes. */
export function limitIndexes(bytes: number) {
  indexBudget.bytes = bytes;
  onTestFinished(() => void (indexBudget.bytes = USUAL_INDEX_BYTES));
}

export async function arrayOf<T>(items: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** Pushes and pulls until a round changes nothing. */
export async function converge(...devices: Device[]) {
  for (let round = 0; round < 12; round++) {
    let changes = 0;
    for (const device of devices) changes += (await device.push()).paths + (await device.pull()).changes;
    if (changes === 0) return;
  }
  throw new Error('The devices keep changing each other.');
}

/** Every path below a folder, with its mode and what it holds. */
export function listing(tree: Tree, folder = ''): Record<string, string> {
  const found: Record<string, string> = {};
  for (const name of tree.list(folder)) {
    const path = folder ? `${folder}/${name}` : name;
    const ino = tree.ino(path);
    const { mode } = tree.fs.getattr(ino);
    const type = mode & constants.S_IFMT;
    const body =
      type === constants.S_IFREG
        ? tree.read(path).toString('latin1')
        : type === constants.S_IFLNK
          ? tree.fs.readlink(ino)
          : '';
    const xattrs = tree.fs.listxattr(ino).map((key) => ` ${key}=${tree.fs.getxattr(ino, key)}`);
    found[path] = `${mode.toString(8)}${xattrs.join('')} ${body}`;
    if (type === constants.S_IFDIR) Object.assign(found, listing(tree, path));
  }
  return found;
}

/** The text of each file, by path. */
export function texts(tree: Tree): Record<string, string> {
  const files = Object.entries(listing(tree)).filter(([, text]) => text.startsWith('100'));
  return Object.fromEntries(files.map(([path]) => [path, tree.text(path)]));
}
