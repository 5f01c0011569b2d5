/**
 * Orders copies so that they can run inside the file that they read, after Rasch and Burns, "In-Place Rsync".
 * The dependency graph has an edge from each copy to those that overwrite what it reads. Since writes are sorted and
 * disjoint, those are a range of the list, so the graph takes one cursor for each copy and no memory for its edges.
 */

export interface Range {
  readonly to: number;
  readonly length: number;
}

/** Fills a range of the new file from offset `from` of the old. */
export interface Copy extends Range {
  readonly from: number;
}

/** How to break a cycle: `trim` gives up only the bytes in conflict, and `delete` the whole blocks that hold them. */
export const CYCLE_POLICIES = ['trim', 'delete'] as const;
export type CyclePolicy = (typeof CYCLE_POLICIES)[number];

export interface Ordering {
  /** To be run in this order. A copy that stays where it is has been left out. */
  readonly copies: Copy[];
  /** The ranges given up to break cycles, whose bytes must be sent after the copies. Sorted and disjoint. */
  readonly lost: Range[];
}

const [UNVISITED, ON_STACK, VISITED] = [0, 1, 2];

/** `copies` are sorted by `to`, and no two write the same byte. */
export function orderCopies(copies: readonly Copy[], policy: CyclePolicy, blockBytes: number): Ordering {
  const graph = new Graph(
    copies.filter(({ from, to }) => from !== to),
    policy === 'trim' ? 1 : blockBytes,
  );
  const states = new Uint8Array(graph.nodes.length);
  const finished: number[] = [];
  const stack: number[] = [];
  const enter = (node: number): void => {
    states[node] = ON_STACK;
    stack.push(node);
  };

  // A node taken off the stack unfinished is later than the root, so this loop comes to it again.
  for (let root = 0; root < states.length; root++) {
    if (states[root] === UNVISITED) enter(root);
    for (let node = stack.at(-1); node !== undefined; node = stack.at(-1)) {
      const next = graph.successor(node);
      if (next === undefined) {
        states[node] = VISITED;
        finished.push(stack.pop()!);
      } else if (states[next] === VISITED) graph.pass(node);
      else if (states[next] === UNVISITED) enter(next);
      else {
        const depth = cheapestEdge(graph, stack, stack.lastIndexOf(next));
        graph.cut(stack[depth]!);
        for (const above of stack.splice(depth + 1)) states[above] = UNVISITED;
      }
    }
  }
  return {
    copies: finished.reverse().flatMap((node) => (graph.isDeleted(node) ? [] : [graph.nodes[node]!])),
    lost: graph.lost.sort((a, b) => a.to - b.to),
  };
}

/** The stack from `bottom` up is a cycle. Returns the depth of the node whose edge costs least to cut. */
function cheapestEdge(graph: Graph, stack: readonly number[], bottom: number): number {
  let [best, least] = [bottom, Infinity];
  for (let depth = stack.length - 1; depth >= bottom; depth--) {
    const [start, end] = graph.conflict(stack[depth]!);
    if (end - start < least) [best, least] = [depth, end - start];
  }
  return best;
}

class Graph {
  readonly lost: Range[] = [];
  /** For each node, where the edge under consideration leads. */
  private readonly cursors: Int32Array;
  /** For each node, how far into it the last cut reached, and how much all its cuts took. */
  private readonly cutUntil: Float64Array;
  private readonly cutBytes: Float64Array;

  constructor(
    readonly nodes: readonly Copy[],
    private readonly grain: number,
  ) {
    this.cursors = Int32Array.from(nodes, ({ from }) => firstEndingAfter(nodes, from));
    this.cutUntil = new Float64Array(nodes.length);
    this.cutBytes = new Float64Array(nodes.length);
  }

  /** A copy that overlaps itself is no cycle: `piecesOf` takes it from the right end. */
  successor(node: number): number | undefined {
    const { from, length } = this.nodes[node]!;
    for (; ; this.pass(node)) {
      const next = this.cursors[node]!;
      if (next === this.nodes.length || this.nodes[next]!.to >= from + length) return undefined;
      const [start, end] = this.conflict(node);
      if (next !== node && start < end) return next;
    }
  }

  pass(node: number): void {
    this.cursors[node]!++;
  }

  /** The part of a node, counted from its start, that cutting its current edge would give up. */
  conflict(node: number): [number, number] {
    const { from, length } = this.nodes[node]!;
    const writer = this.nodes[this.cursors[node]!]!;
    const start = Math.floor((writer.to - from) / this.grain) * this.grain;
    const end = Math.ceil((writer.to + writer.length - from) / this.grain) * this.grain;
    return [Math.max(start, this.cutUntil[node]!), Math.min(end, length)];
  }

  /** Cuts a node's current edge. The copy stays one command, and the wrong bytes it moves are overwritten later. */
  cut(node: number): void {
    const [start, end] = this.conflict(node);
    this.lost.push({ to: this.nodes[node]!.to + start, length: end - start });
    this.cutUntil[node] = end;
    this.cutBytes[node]! += end - start;
  }

  isDeleted(node: number): boolean {
    return this.cutBytes[node] === this.nodes[node]!.length;
  }
}

function firstEndingAfter(ranges: readonly Range[], offset: number): number {
  let [low, high] = [0, ranges.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (ranges[middle]!.to + ranges[middle]!.length > offset) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Splits a copy into pieces of at most `most` bytes, so ordered that none overwrites what a later one reads. */
export function* piecesOf({ from, to, length }: Copy, most: number): Generator<Copy> {
  for (let done = 0; done < length; done += most) {
    const count = Math.min(most, length - done);
    const at = to > from ? length - done - count : done;
    yield { from: from + at, to: to + at, length: count };
  }
}
