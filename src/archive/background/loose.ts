import { keyNumber, numberKey } from '../../store/keys.js';
import { type Contents, EMPTY } from '../contents.js';
import { deltaOf } from '../views/delta.js';
import { NUMBER } from '../digests.js';
import { packable } from '../views/packs.js';
import { LARGE, LOOSE } from '../well-known-nodes.js';
import { Queue } from '../queue.js';

/** A record that points into a pack is about as long as this. */
const LEAST_PACKED_BYTES = 16;
/** Anything longer is shared by chunks and compressed by itself. */
export const MOST_PACKED_BYTES = 4 * 1024 * 1024;
/**
 * Files made at about the same time tend to be read together, so they are sorted by likeness only among this many
 * neighbouring nodes. A walk through a tree then needs few packs at a time.
 */
const NEIGHBOURHOOD = 8192;

/** Members of packs are laid out in the order of their groups. */
export function groupOf(archive: number, affinity: Buffer): string {
  return `${numberKey(Math.floor(archive / NEIGHBOURHOOD))}${affinity.toString('latin1')}\0${numberKey(archive)}`;
}

export function memberKey(group: string, node: number): string {
  const number = numberKey(node);
  return group + number + String.fromCharCode(number.length);
}

export function parseMemberKey(key: string): { group: string; node: number } {
  const start = key.length - 1 - key.charCodeAt(key.length - 1);
  return { group: key.slice(0, start), node: keyNumber(key, start) };
}

/** The queues of loose contents: those that are stored uncompressed, and wait to be packed or compressed. */
export class Loose {
  /** To be packed: `memberKey` → bytes. */
  readonly small: Queue<number>;
  /** To be shared and compressed: `numberKey` of the content → the content before it in its archive. */
  readonly large: Queue<number>;

  constructor(private readonly contents: Contents) {
    this.small = new Queue(contents.store, LOOSE, NUMBER, 'looseBytes', (bytes) => bytes);
    this.large = new Queue(contents.store, LARGE, NUMBER, 'large');
  }

  /** Queues a content, if it is a segment or a delta whose body is one. */
  add(node: number, group: string, previous = EMPTY): void {
    const { data } = this.contents.get(node);
    const { length, view } = packable(data);
    if (view || length <= LEAST_PACKED_BYTES) return;
    if (length <= MOST_PACKED_BYTES) this.small.set(memberKey(group, node), length);
    else if (!deltaOf(data)) this.large.set(numberKey(node), previous);
  }
}
