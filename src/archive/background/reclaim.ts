import { FIRST_SOURCE, forEachCopy, HOLE, PATCH } from '../../delta/control.js';
import { codeOf, messageOf } from '../../errors.js';
import { isUnreadable, unlessDamaged } from '../../store/damage.js';
import type { View } from '../../store/minor.js';
import { NO_BYTES } from '../../store/schema.js';
import { EMPTY } from '../contents.js';
import { deltaOf } from '../views/delta.js';
import type { Piece } from '../views/overlay.js';
import type { WorkerClient } from '../worker/client.js';
import { Batch } from './batch.js';
import { type Job, regather } from './gathering.js';
import { groupOf } from './loose.js';
import type { Rewriter } from './method.js';

type Range = [start: number, end: number];

function merged(ranges: Range[]): Range[] {
  const all: Range[] = [];
  for (const [start, end] of ranges.sort((a, b) => a[0] - b[0])) {
    const last = all.at(-1);
    if (last && start <= last[1]) last[1] = Math.max(last[1], end);
    else all.push([start, end]);
  }
  return all;
}

/**
 * One pass over the hidden contents: those that are no file or version any more, and live on only because views copy
 * from them. It frees what no view copies. No other background work may run between its steps, since that could make a
 * new view of them. A save can make one too, but it copies only ranges that the overlay which it absorbs copies already.
 */
export class Reclaiming {
  /** The views that copy from each hidden content. */
  private users = new Map<number, number[]>();

  /** A hidden content is written out again if less than `liveShare` of it is copied. */
  constructor(
    private readonly rewriter: Rewriter,
    private readonly worker: WorkerClient,
    private readonly depthLimit: number,
    private readonly liveShare: number,
  ) {}

  async *run(): Job {
    yield* this.scan();
    let changed = false;
    for (const [node, [user, ...others]] of this.users) {
      if (others.length === 0 && (await this.bypass(user!, node))) yield void (changed = true);
    }
    if (changed) yield* this.scan();
    const done = new Set<number>();
    for (const node of this.users.keys()) yield* this.hollowUpTo(node, done);
  }

  private async *scan(): Job {
    const { store } = this.rewriter.contents;
    this.users = new Map();
    for await (const nodes of store.nodes()) {
      for (const node of nodes) {
        for (const source of this.viewOf(node)?.sources ?? []) {
          if (this.isHidden(source) && !this.users.get(source)?.push(node)) this.users.set(source, [node]);
        }
      }
      yield;
    }
  }

  /** If `node` is a delta on the version `dropped`, rewrites it as a delta on the next kept version, or else whole. */
  private async bypass(node: number, dropped: number): Promise<boolean> {
    const { rewriter } = this;
    const { contents } = rewriter;
    const isVersion = (content: number): boolean =>
      rewriter.fits(content) && contents.get(content).tally.digest.length > 0;
    // An overlay must stay one: later saves merge its control into theirs, which cannot copy from its patch.
    const isDelta = (): boolean => contents.get(node).tally.edits === 0 && this.viewOf(node)?.sources[0] === dropped;
    if (!unlessDamaged(() => isVersion(node) && isVersion(dropped) && !this.isHidden(node) && isDelta())) return false;
    let base: number | undefined = dropped;
    while (base && this.isHidden(base)) base = this.viewOf(base)?.sources[0];
    const batch = new Batch(contents);
    const delta = base && unlessDamaged(() => rewriter.fits(base)) ? batch.pair(node, [base]) : undefined;
    await batch.run(this.worker);
    const group = groupOf(base ?? node, NO_BYTES);
    rewriter.transactOrSkip(() => {
      if (!rewriter.fits(node) || (delta && rewriter.replace(node, delta(), group, this.depthLimit))) return;
      contents.store.reserve.claim(contents.length(node));
      contents.rewrite(node, contents.store.segments.create(contents.bytes(node)));
      rewriter.loose.add(node, group);
    });
    return true;
  }

  /** Hollows the hidden users of `node` and then `node`, which need not keep the ranges that they stop copying. */
  private *hollowUpTo(node: number, done: Set<number>): Generator<void> {
    if (done.has(node) || !this.users.has(node)) return;
    done.add(node);
    for (const user of this.users.get(node)!) yield* this.hollowUpTo(user, done);
    try {
      yield* this.hollow(node);
    } catch (error) {
      if (!isUnreadable(error) && codeOf(error) !== 'BAD_DELTA') throw error;
      if (codeOf(error) === 'BAD_DELTA')
        this.rewriter.contents.store.log(`content ${node} is left as it is: ${messageOf(error)}`);
    }
    yield;
  }

  /** Replaces the ranges of a hidden content that no view copies with holes. */
  private *hollow(node: number): Generator<void> {
    const { contents, loose } = this.rewriter;
    const needed = this.isHidden(node) ? this.neededOf(node) : undefined;
    if (!needed) return;
    const [length, view] = [contents.length(node), this.viewOf(node)];
    const piecesOf = (start: number, end: number): Piece[] => {
      if (!view) return [{ node, offset: start, length: end - start }];
      const pieces: Piece[] = [];
      forEachCopy(contents.deltas.control(view), start, end - start, (source, offset, count, at) => {
        if (source === PATCH) pieces.push({ node, offset: at, length: count });
        else
          pieces.push({ node: source === HOLE ? EMPTY : view.sources[source - FIRST_SOURCE]!, offset, length: count });
      });
      return pieces;
    };
    const filled = (pieces: Piece[]): number =>
      pieces.reduce((sum, piece) => sum + (piece.node === EMPTY ? 0 : piece.length), 0);
    const hole = (start: number, end: number): Piece => ({ node: EMPTY, offset: 0, length: end - start });
    const pieces = [
      ...needed.flatMap(([start, end], i) => [hole(needed[i - 1]?.[1] ?? 0, start), ...piecesOf(start, end)]),
      hole(needed.at(-1)?.[1] ?? 0, length),
    ];
    if (filled(pieces) >= filled(piecesOf(0, length)) * (view ? 1 : this.liveShare)) return;
    const accept = (): boolean => {
      // A content that has been pinned meanwhile must stay whole.
      if (!this.isHidden(node)) return false;
      contents.forgetDigest(node);
      return true;
    };
    const gathered = yield* regather(contents, { node, pieces, verifyAll: false, accept });
    for (const content of [node, gathered ?? EMPTY]) loose.add(content, groupOf(node, NO_BYTES));
  }

  /** The ranges that views copy from a content. Undefined if it has gained a user since `scan`. */
  private neededOf(node: number): Range[] | undefined {
    const { contents } = this.rewriter;
    const views = this.users
      .get(node)!
      .map((user) => this.viewOf(user))
      .filter((view) => view?.sources.includes(node)) as View[];
    if (views.length !== contents.get(node).tally.uses) return undefined;
    const ranges: Range[] = [];
    for (const view of views) {
      const [control, number] = [contents.deltas.control(view), FIRST_SOURCE + view.sources.indexOf(node)];
      for (let i = 0; i < control.count; i++) {
        if (control.sources[i] === number)
          ranges.push([control.offsets[i]!, control.offsets[i]! + control.starts[i + 1]! - control.starts[i]!]);
      }
    }
    return merged(ranges);
  }

  private viewOf(node: number): View | undefined {
    const data = unlessDamaged(() => this.rewriter.contents.store.findContent(node))?.data;
    return data && deltaOf(data);
  }

  private isHidden(node: number): boolean {
    return unlessDamaged(() => this.rewriter.contents.store.findContent(node))?.tally.pins === 0;
  }
}
