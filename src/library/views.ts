/** View modules that programs write, and the contents that such a module rebuilds. */
import { type Contents, EMPTY } from '../archive/contents.js';
import { YoreError } from '../errors.js';
import { type Data, NO_TALLY } from '../store/minor.js';
import type { Store } from '../store/store.js';
import { type Bytes, bufferOf, checkCount } from './inputs.js';

const FIRST_MODULE = 64;
const LAST_MODULE = 2 ** 32 - 1;
/** Limits how deep views may nest, since a read recurses through them on the call stack. */
const MOST_DEPTH = 100;

/** Bytes that never change. */
export interface ViewBytes {
  readonly length: number;
  /** A copy of a range, by default all that follows `offset`. It is cut short at the end. */
  read(offset?: number, length?: number): Buffer;
}

/** What a module is given to rebuild bytes from. It is good only during the call. */
export interface View {
  readonly length: number;
  readonly body: ViewBytes;
  readonly sources: readonly ViewBytes[];
}

export interface ViewModule {
  /** Stored in each of its views. From 64 up: lower numbers are yore's own. */
  readonly id: number;
  /** Exactly `length` bytes of the view from `offset`, which lie within it. They must be the same at every call. */
  read(view: View, offset: number, length: number): Uint8Array;
}

export interface NewView {
  /** The `id` of the module that rebuilds it. */
  readonly module: number;
  readonly length: number;
  readonly body?: Bytes;
  /** Names in the store. The view keeps the bytes that they have now, whatever becomes of the names. */
  readonly sources?: readonly string[];
}

/** @internal */
export function readRange(store: Store, data: Data, offset = 0, length = data.length): Buffer {
  const start = Math.min(checkCount('an offset', offset), data.length);
  return store.bytes(data, start, Math.min(checkCount('a length', length), data.length - start));
}

/**
 * @internal Registers programs' view modules, and makes and frees their views. Such a view pins its sources besides
 * using them. From an unpinned content, background work drops every range that no delta copies, and it cannot know
 * which ranges a module reads.
 */
export class Views {
  private readonly registered = new Set<number>();

  constructor(
    private readonly store: Store,
    private readonly contents: Contents,
  ) {}

  register(module: ViewModule): void {
    const { id } = module;
    const { store } = this;
    if (!Number.isInteger(id) || id < FIRST_MODULE || id > LAST_MODULE)
      throw new YoreError('EINVAL', `a view module needs an id from ${FIRST_MODULE} to ${LAST_MODULE}, and has ${id}`);
    const readable = (data: Data): ViewBytes => ({
      length: data.length,
      read: (offset, length) => readRange(store, data, offset, length),
    });
    store.register({
      id,
      read: ({ body = { length: 0 }, sources }, length, offset, out) => {
        const view = {
          length,
          body: readable(body),
          sources: sources.map((node) => readable(store.content(node).data)),
        };
        const bytes = module.read(view, offset, out.length);
        if (!(bytes instanceof Uint8Array) || bytes.length !== out.length)
          throw new YoreError('EIO', `view module ${id} did not give the ${out.length} bytes that were asked for`);
        out.set(bytes);
      },
    });
    this.registered.add(id);
  }

  /** Makes a content, which the same transaction must pin. */
  add({ module, length, body = '' }: NewView, sourceContents: readonly number[]): number {
    const { contents } = this;
    if (!this.registered.has(module))
      throw new YoreError('EINVAL', `the store was not opened with view module ${module}`);
    if (checkCount("a view's length", length) === 0) return EMPTY;
    const height = 1 + sourceContents.reduce((most, node) => Math.max(most, this.depthOf(node)), 0);
    if (height > MOST_DEPTH) throw new YoreError('ELOOP', `views may rest on views only ${MOST_DEPTH} deep`);
    const bytes = bufferOf(body);
    this.store.reserve.claim(bytes.length);
    const sources = sourceContents.map((node) => (node === EMPTY ? this.blank() : node));
    for (const source of sources) contents.pin(source);
    const view = { module, sources, body: bytes.length > 0 ? this.store.segments.create(bytes) : undefined };
    return contents.add({ length, view }, { height });
  }

  /** Unpins a content, and the sources of each view that goes with it. */
  release(content: number): void {
    const pending = [content];
    for (let node = pending.pop(); node !== undefined; node = pending.pop()) {
      const { data, tally } = this.contents.get(node);
      if (tally.pins === 1 && this.depthOf(node) > 0) for (const source of data.view!.sources) pending.push(source);
      this.contents.unpin(node);
    }
  }

  /** How deep a program's view nests, or 0 for any other content. */
  private depthOf(node: number): number {
    const { data, tally } = this.contents.get(node);
    return (data.view?.module ?? 0) >= FIRST_MODULE ? tally.height : 0;
  }

  /** Makes an empty content that has a node. `EMPTY` has none, and a view's source needs one. */
  private blank(): number {
    const node = this.store.newNode();
    this.store.setContent(node, { data: { length: 0 }, tally: NO_TALLY });
    return node;
  }
}
