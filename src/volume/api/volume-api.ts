import type { Contents } from '../../archive/contents.js';
import type { Store } from '../../store/store.js';
import { TreeEditor } from '../edit/tree-editor.js';
import type { Flusher } from '../flush.js';
import type { Holds } from '../records/holds.js';
import type { Operations } from '../records/operations.js';
import type { Settings, SettingValues } from '../records/settings.js';
import type { Tags } from '../records/tags.js';
import { Changes } from './changes.js';
import { type HistoryRecords, historyRecordsOf } from './history-records.js';
import { Jobs } from './jobs.js';
import { OwnRecords } from './own-records.js';
import { PendingSaves } from './pending-saves.js';
import { Trees } from './trees.js';
import { Evictions } from '../retention/evictions.js';

/** The store without its records: where it is, its space, its log, and making it durable. */
export type StoreControl = Pick<
  Store,
  | 'folder'
  | 'log'
  | 'sync'
  | 'stall'
  | 'changes'
  | 'reserve'
  | 'storedBytes'
  | 'segmentFileBytes'
  | 'coverDatabase'
  | 'verifyTables'
  | 'dropCaches'
>;

/**
 * The interfaces through which the layers above use a volume. Each flushes coalesced writes by itself where they
 * matter. A `Volume` has them all, and so has a store that is being repaired.
 */
export class VolumeApi {
  /** Reads the live tree, or the tree at a moment. */
  readonly trees: Trees;
  /** Changes the live tree. */
  readonly editor: Pick<TreeEditor, 'edit' | 'difference' | 'whenVisible'>;
  /** Makes versions of open files ahead of time. */
  readonly pendingSaves: PendingSaves;
  /** Reads history by node number. */
  readonly historyRecords: HistoryRecords;
  readonly tags: Pick<Tags, 'list' | 'add' | 'remove'>;
  /** Who made which changes. */
  readonly jobs: Jobs;
  /** Follows changes. */
  readonly changes: Changes;
  /** Reads and makes contents. */
  readonly contents: Contents;
  /** Keeps contents from retention. */
  readonly holds: Holds;
  /** Finds and evicts the contents of old versions. */
  readonly evictions: Evictions;
  /** The recorded commands. */
  readonly operations: Operations;
  /** The caller's own records. */
  readonly records: OwnRecords;
  readonly store: StoreControl;
  readonly #settings: Settings;

  constructor(flusher: Flusher, editor = new TreeEditor(flusher)) {
    const { store, archives, changeFeed, holds, operations, settings, tags } = flusher.forReading();
    this.trees = new Trees(flusher);
    this.editor = editor;
    this.pendingSaves = new PendingSaves(flusher);
    this.historyRecords = historyRecordsOf(flusher);
    this.tags = { ...flusher.readers(tags, ['list']), ...flusher.writers(tags, ['add', 'remove']) };
    this.jobs = new Jobs(flusher);
    this.changes = new Changes(changeFeed, flusher);
    this.contents = archives.contents;
    this.holds = holds;
    this.evictions = new Evictions(flusher);
    this.operations = operations;
    this.records = new OwnRecords(store, flusher);
    this.store = store;
    this.#settings = settings;
  }

  /** The values of the settings. */
  get config(): SettingValues {
    return this.#settings.values;
  }

  /** Changes with each repair. After one, a file may be missing although nobody deleted it. */
  get repairCount(): number {
    return this.records.counter('repairs');
  }
}
