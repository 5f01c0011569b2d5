/** A short life of a volume, one request at a time, that takes every path by which bytes reach the disk. */
import { constants } from 'node:fs';
import { crc32 } from 'node:zlib';
import { codeOf } from '../../src/errors.js';
import { CELL_BYTES } from '../../src/store/segments/segments.js';
import { MOST_SHARED_BYTES } from '../../src/store/segments/shared-files.js';
import { ROOT_INODE } from '../../src/volume/file-system.js';
import { ME, noise, type Tree } from './stores.js';
import { internalsOf } from './internals.js';

export interface Step {
  name: string;
  /** `partial` leaves a save under way, which a crash must undo. `sync` makes all before it durable. */
  kind: 'whole' | 'partial' | 'sync';
  run(tree: Tree): unknown;
}

/** Sizes that put a segment in a cell, a shared file and a file of its own. */
const [CELL, SHARED, OWN] = [CELL_BYTES, 140_000, MOST_SHARED_BYTES + 2];
const FILES = ['d/small', 'd/large', 'e/small', 'e/large'];

const whole = (name: string, run: Step['run']): Step => ({ name, kind: 'whole', run });
const partial = (name: string, run: Step['run']): Step => ({ name, kind: 'partial', run });
const make = (path: string): Step => whole(`make ${path}`, (tree) => tree.fs.mknod(...tree.at(path), 0o644, 0, ME));
const move = (from: string, to: string): Step => whole(`move ${from}`, (tree) => tree.move(from, to));
const FSYNC: Step = { name: 'fsync', kind: 'sync', run: (tree) => tree.fs.sync(ROOT_INODE) };
const CHECKPOINT: Step = {
  name: 'checkpoint',
  kind: 'sync',
  run: ({ volume }) => internalsOf(volume).store.checkpoint(),
};

function save(path: string, bytes: Buffer, offset?: number): Step[] {
  let handle: number;
  const flags = constants.O_RDWR | (offset === undefined ? constants.O_TRUNC : 0);
  const write = (from: number, to: number): Step =>
    partial(`write ${path}`, (tree) => tree.fs.write(handle, (offset ?? 0) + from, bytes.subarray(from, to), ME));
  return [
    partial(`open ${path}`, (tree) => (handle = tree.open(path, flags))),
    write(0, bytes.length / 2),
    write(bytes.length / 2, bytes.length),
    whole(`close ${path}`, (tree) => {
      tree.fs.flush(handle, ME);
      tree.fs.release(handle);
    }),
  ];
}

export const WORKLOAD: Step[] = [
  whole('mkdir', (tree) => tree.mkdir('d')),
  make('d/small'),
  ...save('d/small', noise(CELL, 1)),
  FSYNC,
  make('d/large'),
  ...save('d/large', noise(OWN, 2)),
  FSYNC,
  ...save('d/large', Buffer.concat([noise(SHARED, 2), noise(100, 3)])),
  CHECKPOINT,
  make('d/new'),
  ...save('d/new', noise(60, 4)),
  move('d/new', 'd/small'),
  FSYNC,
  ...save('d/large', noise(3000, 5), 70_000),
  whole('truncate', (tree) => tree.fs.setattr(tree.ino('d/large'), { size: 100_000 }, ME)),
  move('d', 'e'),
  whole('unlink', (tree) => tree.remove('e/small')),
  FSYNC,
];

/** Every name and its bytes, and every version of the workload's files. */
export function stateOf(tree: Tree): string {
  const digest = (bytes: Buffer): string => `${bytes.length}:${crc32(bytes)}`;
  const present = tree
    .list()
    .flatMap((folder) => [
      folder,
      ...tree.list(folder).map((name) => `${name} = ${digest(tree.read(`${folder}/${name}`))}`),
    ]);
  const past = FILES.map((path) => {
    try {
      return `${path} was ${tree.versions(path).map(digest).join(' ')}`;
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      return `${path} has no history`;
    }
  });
  return [...present, ...past].join('\n');
}
