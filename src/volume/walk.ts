/**
 * The one way to go through a tree, or through two trees side by side. It is depth-first and keeps its own stack, so
 * that no depth overflows the call stack. It knows nothing about nodes: `children` says what lies in one.
 *
 *     for await (const visit of walkInSlices(top, { children: ({ node }) => trees.children(node) }, slicer))
 *       if (visit.name === 'node_modules') visit.skip();
 *
 * A walk is no snapshot. If the tree changes during a pause or in the loop's body, a name that came, went or moved
 * meanwhile may be visited or not, and a node is as it was when `children` gave it, unless `refresh` is set.
 */
import type { Name } from './file-system.js';
import { joinPath, namesIn } from './paths.js';

/** The names in a folder, each with its node. */
export type Listing<Node> = Iterable<readonly [Name, Node]>;

/** One node of a walk. The same object is given on entering and on leaving. */
export interface Visit<Node, State = undefined> {
  readonly node: Node;
  /** '' for the top. */
  readonly name: Name;
  readonly path: Name;
  /** Undefined for the top. */
  readonly parent: Visit<Node, State> | undefined;
  /** Whether everything below the node has been visited, or skipped. */
  readonly isLeaving: boolean;
  /** Whether the node is at `after` or above it, so that the walk being resumed has entered it already. */
  readonly isRepeat: boolean;
  /** The caller's own. It starts as the parent's state, so a value set on entering a folder reaches all below it. */
  state: State;
  /** Call on entering, to visit nothing below this node. The node is still left. */
  skip(): void;
}

export interface WalkOptions<Node, State = undefined> {
  /**
   * What lies in a node: nothing, for a file. It is called right after the loop's body has entered the node, and
   * its result is read one entry at a time. Return an array if the folder may change meanwhile. A listing that is
   * slow to make can give undefined now and then, which lets the walk pause.
   */
  readonly children: (visit: Visit<Node, State>) => Iterable<readonly [Name, Node] | undefined> | undefined;
  /** Reads a listed node again just before its visit, with no pause in between. Undefined means that it is gone. */
  readonly refresh?: (folder: Node, name: Name) => Node | undefined;
  /** False leaves out a node and all below it. The top is never left out. */
  readonly filter?: (visit: Visit<Node, State>) => boolean;
  /** When a node is given: before its children (the default), after them, or both. */
  readonly on?: 'enter' | 'leave' | 'both';
  /** The top's path. By default ''. */
  readonly path?: Name;
  /** The top's state. */
  readonly state?: State;
  /** Resumes a walk that last entered this path, which may be gone by now. `children` must be sorted by name. */
  readonly after?: Name;
  /** Is told how many nodes have been entered so far. */
  readonly progress?: (entered: number) => void;
}

/** A `TimeSlicer`, or anything else that lets requests run and throws to cancel. */
export interface Pausing {
  pause(): Promise<void> | undefined | void;
}

/** Walks without pausing, for work that must see one state of the tree. Leave the loop to stop early. */
export function* walk<Node, State = undefined>(
  top: Node,
  options: WalkOptions<Node, State>,
): Generator<Visit<Node, State>> {
  for (const visit of steps(top, options)) if (visit) yield visit;
}

/** Walks like `walk`, but pauses between nodes, also those left out. It ends with whatever `slicer.pause` throws. */
export async function* walkInSlices<Node, State = undefined>(
  top: Node,
  options: WalkOptions<Node, State>,
  slicer: Pausing,
): AsyncGenerator<Visit<Node, State>> {
  for (const visit of steps(top, options)) {
    const pause = visit ? undefined : slicer.pause();
    if (visit) yield visit;
    else if (pause) await pause;
  }
}

/** The nodes that one path has in two trees. A side is undefined where its tree lacks the path. */
export type NodePair<A, B = A> = readonly [A | undefined, B | undefined];

/** Merges two listings by name and sorts them. As a walk's `children`, it goes through two trees side by side. */
export function mergeByName<A, B>(
  first: Listing<A> | undefined,
  second: Listing<B> | undefined,
): [Name, NodePair<A, B>][] {
  const [a, b] = [new Map(first), new Map(second)];
  return [...new Set([...a.keys(), ...b.keys()])].sort().map((name) => [name, [a.get(name), b.get(name)]]);
}

class Frame<Node, State> implements Visit<Node, State> {
  readonly depth: number;
  isLeaving = false;
  isRepeat = false;
  isSkipped = false;
  /** The children that have not been visited yet. Undefined until the node is listed. */
  rest: Iterator<readonly [Name, Node] | undefined> | undefined;

  constructor(
    readonly node: Node,
    readonly name: Name,
    readonly path: Name,
    readonly parent: Frame<Node, State> | undefined,
    public state: State,
  ) {
    this.depth = parent ? parent.depth + 1 : 0;
  }

  skip(): void {
    this.isSkipped = true;
  }
}

/** Yields each visit, and undefined wherever the walk may pause. */
function* steps<Node, State>(top: Node, options: WalkOptions<Node, State>): Generator<Visit<Node, State> | undefined> {
  const { children, refresh, filter, progress, after, on = 'enter', path = '' } = options;
  const namesToResume = namesIn(after ?? '').slice(namesIn(path).length);

  const enter = (folder: Frame<Node, State>, name: Name, listed: Node): Frame<Node, State> | undefined => {
    const resumeAt = folder.isRepeat ? namesToResume[folder.depth] : undefined;
    if (resumeAt !== undefined && name < resumeAt) return undefined;
    const node = refresh ? refresh(folder.node, name) : listed;
    if (refresh && node === undefined) return undefined;
    const child = new Frame(node as Node, name, joinPath(folder.path, name), folder, folder.state);
    child.isRepeat = name === resumeAt;
    return !filter || filter(child) ? child : undefined;
  };

  // The stack is the chain of parents.
  let current: Frame<Node, State> | undefined = new Frame(top, '', path, undefined, options.state as State);
  current.isRepeat = after !== undefined;
  let entered = 1;
  progress?.(entered);
  if (on !== 'leave') yield current;
  while (current) {
    current.rest ??= ((current.isSkipped ? undefined : children(current)) ?? [])[Symbol.iterator]();
    yield undefined;
    const next = current.rest.next();
    if (next.done) {
      current.isLeaving = true;
      if (on !== 'enter') yield current;
      current = current.parent;
      continue;
    }
    const child: Frame<Node, State> | undefined = next.value && enter(current, ...next.value);
    if (!child) continue;
    current = child;
    entered++;
    progress?.(entered);
    if (on !== 'leave') yield child;
  }
}
