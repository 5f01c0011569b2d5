import { Archives } from '../archive/archives.js';
import type { Store } from '../store/store.js';
import { Access } from './access.js';
import { Bursts } from './bursts.js';
import { DeletedFiles } from './deleted-files.js';
import { Handles } from './handles.js';
import { HistoryClock } from './history-clock.js';
import { History } from './history.js';
import { Holds } from './holds.js';
import { Inodes } from './inodes.js';
import { Ledgers } from './ledgers.js';
import { Metadata } from './metadata.js';
import { Namespace } from './namespace.js';
import { Operations } from './operations.js';
import { Outboxes } from './outboxes.js';
import { Past } from './past.js';
import { References } from './references.js';
import { Saves } from './saves.js';
import { Settings } from './settings.js';
import { Stamps } from './stamps.js';
import { Tags } from './tags.js';
import { Trees } from './trees.js';
import { VersionsTree } from './versions-tree.js';
import { Writers } from './writers.js';

/** The pieces that a volume is made of, each built from those before it. */
export interface Parts {
  readonly store: Store;
  readonly settings: Settings;
  readonly archives: Archives;
  readonly outboxes: Outboxes;
  readonly clock: HistoryClock;
  readonly holds: Holds;
  readonly operations: Operations;
  readonly inodes: Inodes;
  readonly ledgers: Ledgers;
  readonly history: History;
  readonly past: Past;
  readonly namespace: Namespace;
  readonly saves: Saves;
  readonly bursts: Bursts;
  readonly writers: Writers;
  readonly handles: Handles;
  readonly metadata: Metadata;
  readonly references: References;
  readonly trees: Trees;
  readonly tags: Tags;
  readonly stamps: Stamps;
  readonly versionsTree: VersionsTree;
}

/** `isShared` says that other users can reach the volume. */
export function assemble(store: Store, isShared = false): Parts {
  const settings = new Settings(store);
  const archives = new Archives(store);
  const outboxes = new Outboxes(store);
  archives.onChange = (archive, number): void => outboxes.add({ kind: 'version', archive, number });
  const clock = new HistoryClock(store);
  clock.onChange = (moment): void => outboxes.add({ kind: 'jump', moment });
  const holds = new Holds(archives.contents);
  const operations = new Operations(archives.contents, holds);
  archives.contents.replayed.needs = (content): number[] => operations.needs(content);
  const inodes = new Inodes(store);
  const ledgers = new Ledgers(store, outboxes);
  const history = new History(inodes, ledgers, archives, settings, clock);
  const past = new Past(ledgers, archives, clock);
  const namespace = new Namespace(store, inodes, history);
  namespace.onNewName = (from, to, how): void => operations.unversioned.follow(inodes, from, to, how);
  const saves = new Saves(inodes, archives.contents, history, settings);
  const bursts = new Bursts(store, inodes, saves);
  const deletedFiles = new DeletedFiles(inodes, ledgers, archives, history, saves, settings);
  const writers = new Writers(store, inodes, saves, bursts, deletedFiles);
  namespace.onLastUnlink = (place, ino): void => writers.deleting(place, ino);
  const handles = new Handles(inodes, archives.contents, saves, bursts, writers);
  const metadata = new Metadata(store, inodes, saves, history);
  const references = new References(store, inodes, saves);
  const tags = new Tags(store, outboxes, clock);
  const trees = new Trees(inodes, ledgers, archives, past, tags, clock);
  const stamps = new Stamps(clock, ledgers, archives, past, tags);
  const versionsTree = new VersionsTree(
    { past, ledgers, archives, trees, tags, stamps, clock },
    new Access(inodes, ledgers),
    isShared,
  );
  return {
    store,
    settings,
    archives,
    outboxes,
    clock,
    holds,
    operations,
    inodes,
    ledgers,
    history,
    past,
    namespace,
    saves,
    bursts,
    writers,
    handles,
    metadata,
    references,
    trees,
    tags,
    stamps,
    versionsTree,
  };
}
