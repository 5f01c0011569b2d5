import { Archives } from '../archive/archives.js';
import type { Store } from '../store/store.js';
import { Access } from './access.js';
import { Handles } from './handles.js';
import { History } from './history.js';
import { Inodes } from './inodes.js';
import { Ledgers } from './ledgers.js';
import { Metadata } from './metadata.js';
import { Namespace } from './namespace.js';
import { Past } from './past.js';
import { Saves } from './saves.js';
import { Settings } from './settings.js';
import { VersionsTree } from './versions-tree.js';
import { Writers } from './writers.js';

/** The pieces that a volume is made of, each built from those before it. */
export interface Parts {
  readonly store: Store;
  readonly settings: Settings;
  readonly archives: Archives;
  readonly inodes: Inodes;
  readonly ledgers: Ledgers;
  readonly history: History;
  readonly past: Past;
  readonly namespace: Namespace;
  readonly saves: Saves;
  readonly writers: Writers;
  readonly handles: Handles;
  readonly metadata: Metadata;
  readonly versionsTree: VersionsTree;
}

export function assemble(store: Store): Parts {
  const settings = new Settings(store);
  const archives = new Archives(store);
  const inodes = new Inodes(store);
  const ledgers = new Ledgers(store);
  const history = new History(inodes, ledgers, archives);
  const past = new Past(ledgers, archives);
  const namespace = new Namespace(store, inodes, history);
  const saves = new Saves(inodes, archives.contents, history);
  const writers = new Writers(inodes, saves, store.log);
  const handles = new Handles(inodes, archives.contents, saves, writers);
  const metadata = new Metadata(store, inodes, saves, history);
  const versionsTree = new VersionsTree(past, ledgers, archives, new Access(inodes, ledgers));
  return {
    store,
    settings,
    archives,
    inodes,
    ledgers,
    history,
    past,
    namespace,
    saves,
    writers,
    handles,
    metadata,
    versionsTree,
  };
}
