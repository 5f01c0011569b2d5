import { Archives } from '../archive/archives.js';
import type { Store } from '../store/store.js';
import { Access } from './history/access.js';
import { CoalescedWrites } from './live/coalesced-writes.js';
import { DeletedFiles } from './live/deleted-files.js';
import { Handles } from './live/handles.js';
import { HistoryClock } from './records/history-clock.js';
import { VersionRecorder } from './history/version-recorder.js';
import { Holds } from './records/holds.js';
import { Inodes } from './records/inodes.js';
import { NameLogs } from './records/name-logs.js';
import { Metadata } from './live/metadata.js';
import { Namespace } from './live/namespace.js';
import { Operations } from './records/operations.js';
import { ChangeFeed } from './records/change-feed.js';
import { NameLookup } from './history/name-lookup.js';
import { LookupCounts } from './live/lookup-counts.js';
import { Saves } from './live/saves.js';
import { Settings } from './records/settings.js';
import { TimeResolver } from './history/time-resolver.js';
import { Tags } from './records/tags.js';
import { TreeReader } from './history/tree-reader.js';
import { VersionsTree } from './history/versions-tree.js';
import { Attribution } from './live/attribution.js';
import { OpenJobs } from './records/open-jobs.js';
import { Writers } from './live/writers.js';

/**
 * The pieces that a volume is made of, each built from those before it. They are private to src/volume: other layers
 * use the interfaces in api/.
 */
export interface Parts {
  readonly store: Store;
  readonly settings: Settings;
  readonly archives: Archives;
  readonly changeFeed: ChangeFeed;
  readonly clock: HistoryClock;
  readonly holds: Holds;
  readonly operations: Operations;
  readonly inodes: Inodes;
  readonly nameLogs: NameLogs;
  readonly openJobs: OpenJobs;
  readonly attribution: Attribution;
  readonly recorder: VersionRecorder;
  readonly nameLookup: NameLookup;
  readonly namespace: Namespace;
  readonly saves: Saves;
  readonly coalescedWrites: CoalescedWrites;
  readonly writers: Writers;
  readonly handles: Handles;
  readonly metadata: Metadata;
  readonly lookupCounts: LookupCounts;
  readonly trees: TreeReader;
  readonly tags: Tags;
  readonly timeResolver: TimeResolver;
  readonly versionsTree: VersionsTree;
}

/** Builds the parts and connects their callbacks. `isShared` says that other users can reach the volume. */
export function assemble(store: Store, isShared = false): Parts {
  const settings = new Settings(store);
  const archives = new Archives(store);
  const changeFeed = new ChangeFeed(store);
  archives.onChange = (archive, number): void => changeFeed.add({ kind: 'version', archive, number });
  const clock = new HistoryClock(store);
  clock.onChange = (moment): void => changeFeed.add({ kind: 'jump', moment });
  const holds = new Holds(archives.contents);
  const operations = new Operations(archives.contents, holds);
  archives.contents.replayed.needs = (content): number[] => operations.needs(content);
  const inodes = new Inodes(store);
  const nameLogs = new NameLogs(store, changeFeed);
  const openJobs = new OpenJobs(store);
  const attribution = new Attribution();
  const recorder = new VersionRecorder(inodes, nameLogs, archives, settings, clock, openJobs);
  const nameLookup = new NameLookup(nameLogs, archives, clock);
  const namespace = new Namespace(store, inodes, recorder);
  namespace.onNewName = (from, to, how): void => operations.unversioned.follow(inodes, from, to, how);
  const saves = new Saves(inodes, archives.contents, recorder, settings);
  const coalescedWrites = new CoalescedWrites(store, inodes, saves, openJobs);
  const deletedFiles = new DeletedFiles(inodes, nameLogs, archives, recorder, saves, settings);
  const writers = new Writers(store, inodes, saves, coalescedWrites, deletedFiles, attribution);
  namespace.onLastUnlink = (dirent, ino): void => writers.beforeLastUnlink(dirent, ino);
  const handles = new Handles(inodes, archives.contents, saves, coalescedWrites, writers);
  const metadata = new Metadata(store, inodes, saves, recorder);
  const lookupCounts = new LookupCounts(store, inodes, saves);
  const tags = new Tags(store, changeFeed, clock);
  const trees = new TreeReader(inodes, nameLogs, archives, nameLookup, tags, clock);
  const timeResolver = new TimeResolver(clock, nameLogs, archives, nameLookup, tags);
  const versionsTree = new VersionsTree(
    { nameLookup, nameLogs, archives, trees, tags, timeResolver, clock },
    new Access(inodes, nameLogs),
    isShared,
  );
  return {
    store,
    settings,
    archives,
    changeFeed,
    clock,
    holds,
    operations,
    inodes,
    nameLogs,
    openJobs,
    attribution,
    recorder,
    nameLookup,
    namespace,
    saves,
    coalescedWrites,
    writers,
    handles,
    metadata,
    lookupCounts,
    trees,
    tags,
    timeResolver,
    versionsTree,
  };
}
