import { Archives } from '../archive/archives.js';
import type { Store } from '../store/store.js';
import { Access } from './history/access.js';
import { Bursts } from './live/coalesced-writes.js';
import { DeletedFiles } from './live/deleted-files.js';
import { Handles } from './live/handles.js';
import { HistoryClock } from './records/history-clock.js';
import { History } from './history/version-recorder.js';
import { Holds } from './records/holds.js';
import { Inodes } from './records/inodes.js';
import { Ledgers } from './records/name-logs.js';
import { Metadata } from './live/metadata.js';
import { Namespace } from './live/namespace.js';
import { Operations } from './records/operations.js';
import { Outboxes } from './records/change-feed.js';
import { Past } from './history/name-lookup.js';
import { References } from './live/lookup-counts.js';
import { Saves } from './live/saves.js';
import { Settings } from './records/settings.js';
import { Stamps } from './history/stamps.js';
import { Tags } from './records/tags.js';
import { Trees } from './history/tree-reader.js';
import { VersionsTree } from './history/versions-tree.js';
import { Writers } from './live/writers.js';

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
