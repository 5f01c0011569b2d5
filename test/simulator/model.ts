/** What one volume should hold: its tree, the saves that it has acknowledged, and what a crash may leave of the tree. */
import { ABSENT, EMPTY, type Entry, FOLDER, isWithin, type State, stateAt, stateOf, type Tree } from './tree.js';

/** A content that history must give back under a path. A rule that lets it go takes it out of the model. */
export interface Save {
  readonly path: string;
  readonly state: State;
  /** Set if it is enough that a version begins with these bytes, as when a log has grown since. */
  readonly prefix?: Buffer;
  /** Set if it must be what the path held at this tag. */
  readonly tag?: string;
  /** A time at which it was current, if the clock was right then. */
  readonly time?: number;
  /** Set while it may be no version yet, because the file is still open or the disk has failed. */
  isPending: boolean;
  isSynced: boolean;
  /** The true time at which its path first held something else. */
  until?: number;
  /** At most how many versions have followed it. */
  successors: number;
  /** Whether its file has been renamed, so that it may count as a temporary file's. */
  isRenamed?: boolean;
  /** The number of the version in which it was last found. */
  version?: number;
}

/** For each path, the states that it may be in. A path with no entry must be absent. */
export class Outcomes {
  private readonly byPath = new Map<string, Set<State>>();

  get paths(): string[] {
    return [...this.byPath.keys()];
  }

  at(path: string): ReadonlySet<State> {
    return this.byPath.get(path) ?? new Set([ABSENT]);
  }

  add(path: string, state: State): void {
    this.byPath.set(path, new Set(this.at(path)).add(state));
  }

  set(path: string, states: Iterable<State>): void {
    this.byPath.set(path, new Set(states));
  }
}

/** What any device has ever held. Nothing else may appear anywhere. */
export class Known {
  readonly contents = new Set<State>();
  /** An empty file is so easily invented that it is known only under the paths where there was one. */
  readonly emptyPaths = new Set<string>();
  /** The paths at which a folder may have a history. */
  readonly folders = new Set<string>();

  add(path: string, state: State): void {
    if (state === EMPTY) this.emptyPaths.add(path);
    else if (state === FOLDER) this.folders.add(path);
    else this.contents.add(state);
  }

  has(path: string, state: State): boolean {
    return state === EMPTY ? this.emptyPaths.has(path.replace(/\.conflict-[\w-]+/g, '')) : this.contents.has(state);
  }

  /** A history can follow a rename. */
  renamed(from: string, to: string): void {
    for (const paths of [this.emptyPaths, this.folders])
      for (const path of [...paths]) if (isWithin(path, from)) paths.add(to + path.slice(from.length));
  }
}

export class Model {
  tree: Tree = new Map();
  saves: Save[] = [];
  /** Contents that retention or a purge was free to erase, from the plain copy too. */
  readonly givenUp = new Set<State>();
  /** For each file that is open, the contents that it has had since its last fsync or close. */
  readonly uncommitted = new Map<Entry, Set<State>>();
  /** What may be left by a killed daemon, and by a power cut. */
  afterKill = new Outcomes();
  afterPowerCut = new Outcomes();
  /** Set while a pull, a restore or a repair is under way, whose outcome the model does not work out. */
  mayHoldAnything = { afterKill: false, afterPowerCut: false };
  /** Saves that are no longer owed, but may still be there: under any name, and of any age. */
  private readonly untracked: Save[] = [];
  private states = new Map<string, State>();

  constructor(
    readonly known: Known,
    private readonly trueTime: () => number,
  ) {}

  pathsOf(entry: Entry): string[] {
    return [...this.tree].filter(([, other]) => other === entry).map(([path]) => path);
  }

  within(top: string): [string, Entry][] {
    return [...this.tree].filter(([path]) => isWithin(path, top));
  }

  /** Call this, `write` and `move` before the product is asked to do the same, since it may crash half-way. */
  put(path: string, entry: Entry | undefined): void {
    if (entry) this.tree.set(path, entry);
    else this.tree.delete(path);
    this.changed();
  }

  write(file: Entry, bytes: Buffer): void {
    Object.assign(file, { bytes, state: stateOf(bytes) });
    this.known.contents.add(file.state);
    this.uncommitted.get(file)?.add(file.state);
    this.changed();
  }

  move(from: string, to: string): void {
    for (const [path, entry] of this.within(from)) {
      this.tree.delete(path);
      this.tree.set(to + path.slice(from.length), entry);
    }
    this.known.renamed(from, to);
    this.changed();
  }

  /** Takes a tree that was read from the volume, once it has been checked. Open files keep their identity. */
  adopt(tree: Tree): void {
    for (const [path, entry] of tree) {
      const open = [...this.uncommitted.keys()].find(({ ino }) => ino === entry.ino);
      if (!open) continue;
      tree.set(path, Object.assign(open, entry));
      this.uncommitted.get(open)!.add(open.state);
    }
    this.tree = tree;
    this.changed();
  }

  allow(path: string, state: State): void {
    // Every new file is empty for a moment. That counts only once a step, a crash or a failure has left it so.
    if (state !== EMPTY) this.known.add(path, state);
    this.afterKill.add(path, state);
    this.afterPowerCut.add(path, state);
  }

  allowAnything(): void {
    this.mayHoldAnything = { afterKill: true, afterPowerCut: true };
    this.loseCount('');
  }

  /** Histories may have gained versions that the model has not seen, even after a content that is still current. */
  loseCount(top: string): void {
    for (const save of this.saves.filter(({ path }) => isWithin(path, top)))
      Object.assign(save, { successors: Infinity, until: save.until ?? this.trueTime() });
  }

  owe(path: string, state: State, more: Partial<Save> = {}): void {
    const until = stateAt(this.tree, path) === state ? undefined : this.trueTime();
    this.saves.push({ path, state, isPending: false, isSynced: false, until, successors: until ? 3 : 0, ...more });
  }

  /** Returns the saves that are no longer owed. */
  forget(isGone: (save: Save) => unknown): Save[] {
    const gone = this.saves.filter(isGone);
    this.saves = this.saves.filter((save) => !gone.includes(save));
    for (const save of gone)
      this.untracked.push({ ...save, tag: undefined, until: 0, successors: Infinity, isRenamed: true });
    return gone;
  }

  giveUp(isGone: (save: Save) => unknown): void {
    for (const { state } of [...this.untracked, ...this.saves].filter(isGone)) this.givenUp.add(state);
    this.saves = this.saves.filter((save) => !isGone(save));
  }

  /** Every call so far has been answered, so a killed daemon may take back only what is in open files. */
  acknowledged(): void {
    for (const [path, { state }] of this.tree) this.known.add(path, state);
    this.afterKill = this.presentOutcomes();
    this.mayHoldAnything.afterKill = false;
  }

  /** A crash or a failure may have left any of these outcomes, empty files included. */
  interrupted(outcomes: Outcomes): void {
    for (const path of outcomes.paths) if (outcomes.at(path).has(EMPTY)) this.known.add(path, EMPTY);
  }

  /** With `isExact` false, a call has failed, and the model is not sure what the store holds. */
  synced(isExact: boolean): void {
    for (const save of this.saves) save.isSynced = true;
    if (!isExact) return;
    this.acknowledged();
    this.afterPowerCut = this.presentOutcomes();
    this.mayHoldAnything.afterPowerCut = false;
  }

  private presentOutcomes(): Outcomes {
    const outcomes = new Outcomes();
    for (const [path, entry] of this.tree) outcomes.set(path, this.uncommitted.get(entry) ?? [entry.state]);
    return outcomes;
  }

  private changed(): void {
    for (const path of new Set([...this.states.keys(), ...this.tree.keys()])) {
      const state = stateAt(this.tree, path);
      const drafts = this.uncommitted.get(this.tree.get(path)!);
      for (const possible of [state, ...(drafts ?? [])]) this.allow(path, possible);
      if (state === (this.states.get(path) ?? ABSENT)) continue;
      for (const save of this.saves.filter((save) => save.path === path)) {
        save.until ??= this.trueTime();
        // An open file can get a version of what it was, one of what it is, and one of what it falls back to.
        save.successors += drafts ? 3 : 1;
      }
    }
    this.states = new Map(Array.from(this.tree, ([path, { state }]) => [path, state]));
  }
}
