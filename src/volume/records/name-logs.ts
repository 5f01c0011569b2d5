import { Directory } from '../../store/directory.js';
import { keyNumber, numberKey } from '../../store/keys.js';
import { repairDirectory } from '../../store/repair/directory.js';
import { segmentOf } from '../../store/minor.js';
import { messageCodec, NO_BYTES } from '../../store/schema.js';
import type { Store } from '../../store/store.js';
import type { Name } from '../file-system.js';
import type { ExtendedAttribute } from '../../os/file-calls.js';
import { type Ownership, READ_BY_ALL, S_IFDIR } from '../modes.js';
import type { ChangeFeed } from './change-feed.js';
import { nameLogKey, nameLogLinkKey, timelineKey } from './well-known-nodes.js';

/**
 * The mode and owner of an earlier folder at the same path. They still restrict access to versions saved up to `until`.
 */
export interface FormerFolder extends Ownership {
  readonly until: number;
}

/** See `NameLog` in format.proto. */
export interface NameLog extends Ownership {
  readonly folder: number;
  readonly parent: number;
  readonly formerFolders: readonly FormerFolder[];
  readonly mergedAt: number;
}

/** The state of a name from one moment until its next state. See `NameState` in format.proto. */
export interface NameState extends Ownership {
  readonly gone: boolean;
  readonly archive: number;
  readonly archiveUntil: number;
  readonly nameLog: number;
  readonly nameLogUntil: number;
  readonly ordinary: boolean;
  readonly saved: boolean;
  readonly since: number;
  readonly movedTo: number;
  readonly movedName: Buffer;
  readonly merged: boolean;
  readonly unlinked: boolean;
  readonly rdev: number;
  readonly target: Buffer;
  readonly xattrs: readonly ExtendedAttribute[];
  readonly program: string;
  readonly job: number;
}

/** A name log or an archive, limited to its records up to the moment `until`. */
export interface AsOf {
  readonly node: number;
  /** Infinity for no limit. */
  readonly until: number;
}

const BLANK_STATE: NameState = {
  gone: false,
  mode: 0,
  uid: 0,
  gid: 0,
  archive: 0,
  archiveUntil: 0,
  nameLog: 0,
  nameLogUntil: 0,
  ordinary: false,
  saved: false,
  since: 0,
  movedTo: 0,
  movedName: NO_BYTES,
  merged: false,
  unlinked: false,
  rdev: 0,
  target: NO_BYTES,
  xattrs: [],
  program: '',
  job: 0,
};

/** A copy of a state with `changes` applied. Like `changedInode`, it lists the fields because a spread is slow. */
export function changedState(old: NameState, changes: Partial<NameState> = old): NameState {
  return {
    gone: changes.gone ?? old.gone,
    mode: changes.mode ?? old.mode,
    uid: changes.uid ?? old.uid,
    gid: changes.gid ?? old.gid,
    archive: changes.archive ?? old.archive,
    archiveUntil: changes.archiveUntil ?? old.archiveUntil,
    nameLog: changes.nameLog ?? old.nameLog,
    nameLogUntil: changes.nameLogUntil ?? old.nameLogUntil,
    ordinary: changes.ordinary ?? old.ordinary,
    saved: changes.saved ?? old.saved,
    since: changes.since ?? old.since,
    movedTo: changes.movedTo ?? old.movedTo,
    movedName: changes.movedName ?? old.movedName,
    merged: changes.merged ?? old.merged,
    unlinked: changes.unlinked ?? old.unlinked,
    rdev: changes.rdev ?? old.rdev,
    target: changes.target ?? old.target,
    xattrs: changes.xattrs ?? old.xattrs,
    program: changes.program ?? old.program,
    job: changes.job ?? old.job,
  };
}

/** The state of a name that was never used. */
export const UNUSED: NameState = changedState(BLANK_STATE, { gone: true });

const NAME_STATE = messageCodec<NameState>('NameState', changedState);
const NAME_LOG = segmentOf(
  messageCodec<NameLog>('NameLog', ({ folder, parent, mode, uid, gid, formerFolders, mergedAt }) => ({
    folder,
    parent,
    mode,
    uid,
    gid,
    formerFolders,
    mergedAt,
  })),
);

function timeKey(name: Name, time: number): string {
  return `${name}\0${time === Infinity ? '\xff' : numberKey(Math.max(0, Math.floor(time)))}`;
}

function nameIn(key: string): Name {
  return key.slice(0, key.indexOf('\0'));
}

/** The archive of a state's file versions. `until` is the limit of the name log that the state was read from. */
export function archiveOf(state: NameState, until = Infinity): AsOf | undefined {
  return state.archive ? { node: state.archive, until: Math.min(until, state.archiveUntil || Infinity) } : undefined;
}

/** Like `archiveOf`, for the name log of the folder that has or had the name. */
export function nameLogOf(state: NameState, until = Infinity): AsOf | undefined {
  return state.nameLog ? { node: state.nameLog, until: Math.min(until, state.nameLogUntil || Infinity) } : undefined;
}

/**
 * Reads and writes name logs. Each folder has one: a list of `NameState`s, keyed by name and moment, which says what
 * each name in the folder was at any moment and which archive holds its versions.
 *
 * Except in a purge, a name log is only added to. So a name log up to a given moment (`AsOf`) never changes, and a
 * reference to it can serve as a copy.
 */
export class NameLogs {
  constructor(
    private readonly store: Store,
    private readonly changeFeed: ChangeFeed,
  ) {}

  /** The name log of a live folder. */
  of(folder: number): number {
    return this.store.follow(nameLogLinkKey(folder));
  }

  get(nameLog: number): NameLog {
    return this.store.require(nameLogKey(nameLog), NAME_LOG);
  }

  update(nameLog: number, changes: Partial<NameLog>): void {
    this.changeFeed.add({ kind: 'nameLog', nameLog });
    this.store.put(nameLogKey(nameLog), NAME_LOG, { ...this.get(nameLog), ...changes });
  }

  create(record: NameLog): number {
    const nameLog = this.store.newNode();
    this.changeFeed.add({ kind: 'nameLog', nameLog });
    this.store.put(nameLogKey(nameLog), NAME_LOG, record);
    this.timeline(nameLog).create();
    return nameLog;
  }

  /**
   * For a repair: makes a damaged name log readable, and sets the fields in `known`. Returns whether any states are
   * lost.
   */
  repair(nameLog: number, known: Partial<NameLog> = {}): boolean {
    const closed = {
      folder: 0,
      parent: 0,
      mode: S_IFDIR | 0o700,
      uid: process.getuid?.() ?? 0,
      gid: 0,
      formerFolders: [],
      mergedAt: 0,
    };
    this.store.put(nameLogKey(nameLog), NAME_LOG, {
      ...(this.store.get(nameLogKey(nameLog), NAME_LOG) ?? closed),
      ...known,
    });
    return repairDirectory(this.store, timelineKey(nameLog));
  }

  /** Makes `nameLog` the name log of a live folder. */
  assign(folder: number, nameLog: number): void {
    this.store.link(nameLogLinkKey(folder), nameLog);
  }

  /** The state of a name at the moment `until`, or UNUSED if it had none by then. */
  state(nameLog: number, name: Name, until = Infinity): NameState {
    const entry = this.timeline(nameLog).floor(timeKey(name, until));
    return entry && nameIn(entry[0]) === name ? entry[1] : UNUSED;
  }

  /** When the state that a name had at `moment` was recorded. Returns `moment` itself if the name had no state. */
  changedAt(nameLog: number, name: Name, moment: number): number {
    const key = this.timeline(nameLog).floor(timeKey(name, moment))?.[0] ?? '';
    return nameIn(key) === name ? keyNumber(key, name.length + 1) : moment;
  }

  /**
   * For a purge: erases the states of a name. It keeps where the name's files moved to, and their modes and owners,
   * since `Access` needs those to protect versions under other names.
   */
  forget(nameLog: number, name: Name): void {
    for (const [time, state] of [...this.changes(nameLog, name)]) {
      const { gone, mode, uid, gid, movedTo, movedName, merged } = state;
      this.changeFeed.add({ kind: 'state', nameLog, name, time });
      const guards = gone && (movedTo !== 0 || (mode & READ_BY_ALL) !== READ_BY_ALL);
      if (guards)
        this.record(nameLog, name, time, changedState(UNUSED, { mode, uid, gid, movedTo, movedName, merged }));
      else this.timeline(nameLog).delete(timeKey(name, time));
    }
  }

  /** Stores a name's state from `time` on, and reports the change to the change feed. */
  record(nameLog: number, name: Name, time: number, state: NameState): void {
    this.changeFeed.add({ kind: 'state', nameLog, name, time });
    this.touch(nameLog, name);
    this.timeline(nameLog).set(timeKey(name, time), state);
  }

  /** Tells the change feed that the file or folder at a name has changed, even if the name's state has not. */
  touch(nameLog: number, name: Name): void {
    this.changeFeed.add({ kind: 'name', nameLog, name });
  }

  /** The state that was recorded for a name at exactly this moment, if any. */
  recorded(nameLog: number, name: Name, time: number): NameState | undefined {
    return this.timeline(nameLog).get(timeKey(name, time));
  }

  /** Every name that had a state by `until`, in order, with its state at that moment. */
  *states({ node, until }: AsOf): Generator<[Name, NameState]> {
    const timeline = this.timeline(node);
    for (let key = timeline.ceilingKey(''); key !== undefined; key = timeline.ceilingKey(`${nameIn(key)}\x01`)) {
      const name = nameIn(key);
      const state = this.state(node, name, until);
      if (state !== UNUSED) yield [name, state];
    }
  }

  /** The name and the moment of every recorded state, by name and then by moment. */
  *moments(nameLog: number): Generator<[Name, number]> {
    const timeline = this.timeline(nameLog);
    for (let key = timeline.ceilingKey(''); key !== undefined; key = timeline.ceilingKey(`${key}\0`)) {
      const name = nameIn(key);
      yield [name, keyNumber(key, name.length + 1)];
    }
  }

  /** The states that were recorded for a name after the moment `after`, each with its moment. */
  *changes(nameLog: number, name: Name, after = -1): Generator<[number, NameState]> {
    for (const [key, state] of this.timeline(nameLog).entries(timeKey(name, after + 1))) {
      if (nameIn(key) !== name) return;
      yield [keyNumber(key, name.length + 1), state];
    }
  }

  isEmpty(nameLog: number): boolean {
    return this.timeline(nameLog).isEmpty;
  }

  private timeline(nameLog: number): Directory<NameState> {
    return new Directory(this.store, timelineKey(nameLog), NAME_STATE, true);
  }
}
