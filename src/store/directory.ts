import { invariant } from '../errors.js';
import { type Key, pageKey, ROOT_PAGE } from './keys.js';
import { PAGE, type Page } from './minor.js';
import type { Codec } from './schema.js';
import type { Store } from './store.js';
import { RecordReader, RecordWriter } from './wire.js';

/** Every change rewrites a page, so pages are kept small. */
const PAGE_BYTES = 1024;
const PAGE_ENTRIES = 48;
const EMPTY: Page = { keys: [], values: [], children: [], lastPage: 0, lastNumber: 0 };

const scratch = new RecordWriter();

/** A page with other entries. Its fields are listed one by one, since a spread is many times slower. */
function withEntries(page: Page, keys: Page['keys'], values: Page['values'], children = page.children): Page {
  return { keys, values, children, lastPage: page.lastPage, lastNumber: page.lastNumber };
}

/** The index of the last key that is at most `key`, or -1. */
function floorIndex(keys: readonly string[], key: string): number {
  let low = 0;
  let high = keys.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((keys[middle] as string) <= key) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

function isOverfull({ keys, values }: Page): boolean {
  let bytes = 0;
  for (let i = 0; i < keys.length; i++) bytes += (keys[i] as string).length + (values[i]?.length ?? 0);
  return keys.length > PAGE_ENTRIES || (bytes > PAGE_BYTES && keys.length > (values.length > 0 ? 1 : 7));
}

/** A leaf has a value for each key. A branch has a child for each key, and its first key is ''. */
function isWellFormed({ keys, values, children }: Page): boolean {
  if (children.length === 0) return values.length === keys.length;
  return children.length === keys.length && values.length === 0 && keys[0] === '';
}

/** Whether the key at `index` sorts strictly between its neighbours. */
function isInOrder(keys: readonly string[], index: number): boolean {
  const key = keys[index] as string;
  return (
    (index === 0 || (keys[index - 1] as string) < key) &&
    (index === keys.length - 1 || key < (keys[index + 1] as string))
  );
}

function slice({ keys, values, children }: Page, start: number, end?: number): Page {
  return {
    ...EMPTY,
    keys: keys.slice(start, end),
    values: values.slice(start, end),
    children: children.slice(start, end),
  };
}

/** A page on the way down to a key, and the `floorIndex` of the key in that page. */
interface Step {
  readonly number: number;
  readonly page: Page;
  readonly index: number;
}

/** The lowest key that belongs in the leaf after the one that `branches` lead to. Undefined for the last leaf. */
function nextLeafKey(branches: readonly Step[]): string | undefined {
  const step = branches.findLast(({ page, index }) => index + 1 < page.keys.length);
  return step?.page.keys[step.index + 1];
}

/**
 * An ordered directory: a minor node that maps 8-bit-clean keys, a byte to a character, to records. It is a B+tree of
 * its own, not a range of LevelDB keys, so that it can be searched synchronously and a lost page shows as damage.
 * A directory that was never written is empty.
 */
export class Directory<T> {
  constructor(
    private readonly store: Store,
    private readonly key: Key,
    private readonly codec: Codec<T>,
    /** Whether `create` was called for it, so that its absence is damage. */
    private readonly mustExist = false,
  ) {}

  create(): void {
    this.store.put(this.key, PAGE, EMPTY);
  }

  get isEmpty(): boolean {
    return this.page(ROOT_PAGE).keys.length === 0;
  }

  /** The highest number that a `Sequence` has given out. It is stored in the root page. */
  get lastNumber(): number {
    return this.page(ROOT_PAGE).lastNumber;
  }

  set lastNumber(lastNumber: number) {
    const { keys, values, children, lastPage } = this.page(ROOT_PAGE);
    this.store.put(this.key, PAGE, { keys, values, children, lastPage, lastNumber });
  }

  get(key: string): T | undefined {
    const value = this.encoded(key);
    return value === undefined ? undefined : this.decoded(value);
  }

  /** A key's record as it is stored. Comparing this with an earlier result shows cheaply whether it has changed. */
  encoded(key: string): string | undefined {
    let page = this.page(ROOT_PAGE);
    while (page.children.length > 0) page = this.page(page.children[Math.max(0, floorIndex(page.keys, key))] as number);
    const index = floorIndex(page.keys, key);
    return index >= 0 && page.keys[index] === key ? page.values[index] : undefined;
  }

  /** The last entry whose key is at most `key`. */
  floor(key: string): [string, T] | undefined {
    const search = (page: Page): [string, T] | undefined => {
      const index = floorIndex(page.keys, key);
      if (page.children.length === 0)
        return index < 0 ? undefined : [page.keys[index] as string, this.record(page, index)];
      for (let child = Math.max(0, index); child >= 0; child--) {
        const found = search(this.page(page.children[child] as number));
        if (found) return found;
      }
      return undefined;
    };
    return search(this.page(ROOT_PAGE));
  }

  /** The first entry whose key is at least `key`. */
  ceiling(key: string): [string, T] | undefined {
    for (const entry of this.entries(key)) return entry;
    return undefined;
  }

  /** Like `ceiling`, but gives only the key, and so decodes nothing. */
  ceilingKey(key: string): string | undefined {
    for (let next: string | undefined = key; next !== undefined;) {
      const start: string = next;
      const { branches, leaf } = this.descend(start);
      const { keys } = leaf.page;
      const found = keys[leaf.index] === start ? start : keys[leaf.index + 1];
      if (found !== undefined) return found;
      next = nextLeafKey(branches);
    }
    return undefined;
  }

  /**
   * The entries from `from` on, in order, for as long as their keys begin with `prefix`. The directory may change
   * meanwhile; what changes may or may not be seen.
   */
  *entries(from = '', prefix = ''): Generator<[string, T]> {
    for (let next: string | undefined = from; next !== undefined;) {
      const start: string = next;
      const { branches, leaf } = this.descend(start);
      const { keys } = leaf.page;
      for (let i = keys[leaf.index] === start ? leaf.index : leaf.index + 1; i < keys.length; i++) {
        const key = keys[i] as string;
        if (!key.startsWith(prefix)) return;
        yield [key, this.record(leaf.page, i)];
      }
      next = nextLeafKey(branches);
    }
  }

  /** Like `entries`, for the keys that begin with `prefix`. */
  within(prefix: string): Generator<[string, T]> {
    return this.entries(prefix, prefix);
  }

  set(key: string, record: T): void {
    this.codec.write(record, scratch.clear());
    const value = scratch.buf.toString('latin1', 0, scratch.pos);
    const { branches, leaf } = this.descend(key);
    const { page, index } = leaf;
    const exists = index >= 0 && page.keys[index] === key;
    const changed = exists
      ? withEntries(page, page.keys, page.values.with(index, value))
      : withEntries(page, page.keys.toSpliced(index + 1, 0, key), page.values.toSpliced(index + 1, 0, value));
    // Checking each new key keeps whole leaves sorted. Order across pages is not asserted, since a stale page breaks it.
    invariant(exists || isInOrder(changed.keys, index + 1), 'the keys of a leaf must be in order');
    if (!isOverfull(changed)) return this.write(leaf.number, changed);
    this.store.transact(() => this.split(branches, leaf.number, changed, index + 1 === page.keys.length));
  }

  /** Returns whether the key was there. Pages are dropped when empty, and not merged. */
  delete(key: string): boolean {
    const { branches, leaf } = this.descend(key);
    if (leaf.index < 0 || leaf.page.keys[leaf.index] !== key) return false;
    this.store.transact(() => {
      for (let step: Step | undefined = leaf; step; step = branches.pop()) {
        const { number, page, index } = step;
        if (page.keys.length > 1 || number === ROOT_PAGE) {
          const [keys, values, children] = [
            page.keys.toSpliced(index, 1),
            page.values.toSpliced(index, 1),
            page.children.toSpliced(index, 1),
          ];
          if (children.length > 0) keys[0] = '';
          return this.write(number, withEntries(page, keys, values, children));
        }
        this.store.delete(pageKey(this.key, number));
      }
    });
    return true;
  }

  /** Deletes the minor node and all its pages. */
  destroy(): void {
    const drop = (number: number): void => {
      this.page(number).children.forEach(drop);
      this.store.delete(pageKey(this.key, number));
    };
    this.store.transact(() => drop(ROOT_PAGE));
  }

  private split(branches: Step[], number: number, page: Page, appended: boolean): void {
    // An appended key starts the new page alone, so that keys which are added in order leave full pages behind.
    const middle = appended ? page.keys.length - 1 : page.keys.length >>> 1;
    invariant(middle > 0, 'a split must leave keys in both pages');
    const separator = page.keys[middle] as string;
    const [left, right] = [slice(page, 0, middle), slice(page, middle)];
    const sibling = page.children.length > 0 ? { ...right, keys: right.keys.with(0, '') } : right;
    const parent = branches.pop();
    if (!parent) {
      const children = [this.add(left), this.add(sibling)];
      return this.write(ROOT_PAGE, { ...this.page(ROOT_PAGE), keys: ['', separator], values: [], children });
    }
    this.write(number, left);
    const child = this.add(sibling);
    const at = parent.index + 1;
    const above = this.page(parent.number);
    const grown = {
      ...above,
      keys: above.keys.toSpliced(at, 0, separator),
      children: above.children.toSpliced(at, 0, child),
    };
    if (isOverfull(grown)) this.split(branches, parent.number, grown, at === above.keys.length);
    else this.write(parent.number, grown);
  }

  private add(page: Page): number {
    const root = this.page(ROOT_PAGE);
    const lastPage = root.lastPage + 1;
    this.write(ROOT_PAGE, { ...root, lastPage });
    this.write(lastPage, page);
    return lastPage;
  }

  /** The first key of a branch is always '', so every key has a child to go to. */
  private descend(key: string): { branches: Step[]; leaf: Step } {
    const branches: Step[] = [];
    for (let number = ROOT_PAGE; ;) {
      const page = this.page(number);
      const step = { number, page, index: floorIndex(page.keys, key) };
      if (page.children.length === 0) return { branches, leaf: step };
      branches.push(step);
      number = page.children[step.index] as number;
    }
  }

  private record(page: Page, index: number): T {
    return this.decoded(page.values[index] as string);
  }

  private decoded(value: string): T {
    const input = new RecordReader(scratch.clear().append(value).buf);
    input.len = scratch.pos;
    return this.codec.read(input);
  }

  private page(number: number): Page {
    if (number === ROOT_PAGE && !this.mustExist) return this.store.get(this.key, PAGE) ?? EMPTY;
    return this.store.require(pageKey(this.key, number), PAGE);
  }

  private write(number: number, page: Page): void {
    invariant(isWellFormed(page), 'a page must have one value or one child for each key');
    invariant(number === ROOT_PAGE || page.keys.length > 0, 'only the root of a directory may be empty');
    if (number === ROOT_PAGE && page.keys.length === 0 && !page.lastNumber && !this.mustExist)
      this.store.delete(this.key);
    else this.store.put(pageKey(this.key, number), PAGE, page);
  }
}
