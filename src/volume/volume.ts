import { Background } from '../archive/background/background.js';
import type { Progress } from '../async/progress.js';
import { TimeSlicer } from '../async/time-slicer.js';
import { type Log, messageOf, YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import type { Disk } from '../store/disk.js';
import type { FaultReport } from '../store/repair/fault-log.js';
import { Store } from '../store/store.js';
import { type FileSystem, type Name, VERSIONS_NAME } from './file-system.js';
import { type CheckReport, Inspection } from './check/inspect.js';
import { LEAST_JUMP } from './records/history-clock.js';
import type { PendingJump } from './retention/ages.js';
import { Purge, type PurgeOptions, type PurgeReport } from './retention/purge.js';
import { type PruneOptions, type PruneReport, Retention } from './retention/retention.js';
import { checkName } from './live/namespace.js';
import { assemble, type Parts } from './parts.js';
import { namesIn } from './paths.js';
import { VolumeApi } from './api/volume-api.js';
import { HistoryLoader } from './edit/history-loader.js';
import { TreeEditor } from './edit/tree-editor.js';
import { Flusher } from './flush.js';
import { Posix } from './live/posix.js';
import type { SettingInfo } from './records/settings.js';
import { HistoryQueries } from './api/history-queries.js';
import { TICK_MS } from './live/writers.js';

export interface VolumeOptions {
  /** Make the store if its folder is missing or empty. */
  readonly create?: boolean;
  readonly readOnly?: boolean;
  /** What `.versions` is called. */
  readonly versionsName?: string;
  /** Whether listings show it. */
  readonly showVersions?: boolean;
  /** Whether other users can reach it. */
  readonly shared?: boolean;
  /** Settings to change, by name, as `yore config` would. */
  readonly settings?: Readonly<Record<string, string>>;
  /** See `StoreOptions`. */
  readonly cacheBytes?: number;
  readonly log?: Log;
  readonly disk?: Disk;
}

export interface VolumeStats {
  readonly files: number;
  readonly versions: number;
  /** What all versions would take as plain copies. */
  readonly logicalBytes: number;
  readonly storedBytes: number;
  /** The length of the contents that only a remote has. Absent if the daemon is of an earlier release. */
  readonly evictedBytes?: number;
  readonly pendingWork: number;
  readonly freeBytes: number;
  /** The size of the store's disk. */
  readonly diskBytes: number;
}

/** Finishes what a crash interrupted, or makes the root of a new volume. */
async function recover({ store, namespace, inodes, saves, coalescedWrites, openJobs, clock }: Parts): Promise<void> {
  if (store.counter('nodes') === 0) namespace.makeRoot(process.getuid?.() ?? 0, process.getgid?.() ?? 0);
  try {
    openJobs.recover(clock.lastMoment());
  } catch (error) {
    store.log(`the records of jobs could not be recovered: ${messageOf(error)}`);
  }
  const unfinished = unlessDamaged(() => inodes.unfinished());
  if (!unfinished) await store.markDamaged('its list of unfinished saves cannot be read');
  for (const ino of unfinished ?? []) {
    try {
      coalescedWrites.recover(ino);
      saves.recover(ino);
    } catch (error) {
      store.log(`inode ${ino} could not be recovered: ${messageOf(error)}`);
    }
  }
}

/** A tree of files in which every save is kept. Paths are from its root, with names as bytes (see `Name`). */
export class Volume extends VolumeApi {
  /** POSIX by inode number, for the drivers. */
  readonly fs: FileSystem;
  /** History by path, as commands ask for it: versions, tags, changes and restore. */
  readonly history: HistoryQueries;
  private readonly flusher: Flusher;
  private readonly background: Background;
  private readonly retention: Retention;
  private runsInBackground = false;
  private readonly ticker: NodeJS.Timeout;
  private readonly cancellation = new AbortController();
  private closing: Promise<void> | undefined;

  private constructor(
    private readonly assembled: Parts,
    private readonly options: VolumeOptions,
  ) {
    const parts = assembled;
    const flusher = new Flusher(parts);
    const editor = new TreeEditor(flusher);
    super(flusher, editor);
    this.flusher = flusher;
    const { readOnly = false, showVersions = false } = options;
    const versionsName = Buffer.from(options.versionsName ?? VERSIONS_NAME).toString('latin1');
    checkName(versionsName);
    this.fs = new Posix(parts, { readOnly, showVersions, versionsName });
    this.background = new Background(parts.archives, () => parts.settings.values);
    this.retention = new Retention(parts, this.background);
    editor.invalidate = (changes): Promise<void> | undefined => this.fs.onInvalidate?.(changes);
    editor.listener = (): FileSystem['onEvents'] => this.fs.onEvents;
    this.history = new HistoryQueries(flusher, editor, this.background.signal, () => this.checkWritable());
    this.ticker = setInterval(() => {
      parts.writers.tick();
      parts.attribution.tick();
      parts.openJobs.flush();
      if (this.runsInBackground) this.retention.tick();
    }, TICK_MS).unref();
  }

  /** Opens the volume in a store, and finishes whatever a crash interrupted. */
  static async open(storePath: string, options: VolumeOptions = {}): Promise<Volume> {
    const store = await Store.open(storePath, options);
    try {
      const parts = assemble(store, options.shared);
      if (store.damage.length === 0) await recover(parts);
      if (store.damage.length === 0 && !options.readOnly) parts.settings.change(options.settings ?? {});
      return new Volume(parts, { ...options, readOnly: options.readOnly || store.damage.length > 0 });
    } catch (error) {
      await store.close().catch(() => undefined);
      throw error;
    }
  }

  /** Starts the background work that shrinks old versions and applies retention. */
  startBackground(): void {
    this.runsInBackground = !this.options.readOnly;
    if (this.runsInBackground) this.background.start();
  }

  /** For long work in the layers above. Its pauses let requests run, and throw ECANCELED once the volume is closing. */
  slicer(): TimeSlicer {
    return new TimeSlicer(this.store, this.cancellation.signal);
  }

  stats(): VolumeStats {
    const { store, archives } = this.flusher.forReading();
    return {
      files: unlessDamaged(() => store.counter('regularFiles')) ?? 0,
      ...(unlessDamaged(() => archives.totals()) ?? { versions: 0, logicalBytes: 0 }),
      storedBytes: unlessDamaged(() => store.storedBytes()) ?? 0,
      evictedBytes: this.evictions.bytes,
      pendingWork: unlessDamaged(() => this.background.pending) ?? 0,
      freeBytes: store.reserve.space().free,
      diskBytes: store.reserve.space().total,
    };
  }

  /** Damage that has made the volume read-only until it is repaired. */
  get damage(): readonly string[] {
    return this.assembled.store.damage;
  }

  /** Reads and verifies everything, parity included, while the volume stays in use. */
  async check(progress?: Progress): Promise<CheckReport> {
    const { signal } = this.background;
    const { files, versions, damage, evicted, missing } = await this.background.pausedFor(async () => {
      const { store } = this.flusher.forReading();
      const total = unlessDamaged(() => store.storedBytes()) ?? 0;
      let done = 0;
      await store.scrub({}, (bytes) => {
        signal.throwIfAborted();
        progress?.(Math.min((done += bytes), total), total);
      });
      return new Inspection(this.flusher.forReading(), progress, signal).run();
    });
    return { files, versions, damage, ...(evicted + missing.length > 0 && { evicted, missing }) };
  }

  /** Finishes all background work now, and frees dead space. */
  async compact(progress?: Progress): Promise<void> {
    this.beginChange();
    await this.background.finish(progress);
  }

  /** Applies the retention settings now. */
  async prune(options: PruneOptions = {}): Promise<PruneReport> {
    if (!options.dryRun) this.beginChange();
    return this.retention.prune(options);
  }

  /** The large jump of the clock that retention does not count as time that has passed, if there is one. */
  pendingJump(trustedGap?: number): PendingJump | undefined {
    return this.retention.pendingJump(trustedGap);
  }

  /** The faults that have been found in the store's files, whether or not parity repaired them. */
  faults(): FaultReport {
    return this.assembled.store.faults.report();
  }

  /** Erases the history at or below a path for good. Files that exist keep their present content. */
  async purge(path: Name, options: PurgeOptions = {}): Promise<PurgeReport> {
    if (!options.dryRun) this.checkWritable();
    return this.retention.exclusively(() => {
      const parts = options.dryRun ? this.flusher.forReading() : this.flusher.forWriting();
      return new Purge(parts, this.background, namesIn(path).join('/')).run(options);
    });
  }

  /** For a clone. The volume must be empty, and not mounted. */
  loadHistory(): HistoryLoader {
    return new HistoryLoader(this.flusher.forWriting());
  }

  settings(): SettingInfo[] {
    return this.assembled.settings.list();
  }

  /** Changes settings by name, all or none. A value of undefined goes back to the default. */
  configure(changes: Readonly<Record<string, string | undefined>>): void {
    const { settings, recorder, changeFeed } = this.beginChange();
    settings.change(changes);
    recorder.rulesChanged();
    if ('policy' in changes) changeFeed.add({ kind: 'tree', path: '' });
    // The settings that a mount begins with take effect at once.
    if (this.runsInBackground) this.retention.rulesChanged();
  }

  /** Saves what is still open, makes everything durable, and frees the store. See `Store.close` for `beforeUnlock`. */
  close(beforeUnlock?: () => void): Promise<void> {
    this.closing ??= this.shutDown(beforeUnlock);
    return this.closing;
  }

  /** Throws unless the volume may be changed. */
  checkWritable(): void {
    if (this.damage.length > 0) throw new YoreError('DAMAGED', 'the store is damaged: run yore check --repair first');
    if (this.options.readOnly)
      throw new YoreError('EROFS', 'the volume is read-only: mount it without --read-only, or unmount it');
  }

  /** Throws unless the volume may be changed, and flushes coalesced writes. */
  private beginChange(): Parts {
    this.checkWritable();
    return this.flusher.forWriting();
  }

  /** Without this, the idle time since the last change would look like a jump of the clock to the next opening. */
  private markClosing(): void {
    const { clock, store } = this.assembled;
    try {
      if (clock.isUsed && !this.options.readOnly) clock.markAfter(LEAST_JUMP);
    } catch (error) {
      store.log(`the time of closing could not be recorded: ${messageOf(error)}`);
    }
  }

  private async shutDown(beforeUnlock?: () => void): Promise<void> {
    clearInterval(this.ticker);
    this.cancellation.abort(new YoreError('ECANCELED', 'The volume is being closed.'));
    await this.contents.evicted.close();
    await this.background.stop();
    await this.retention.exclusively(() => Promise.resolve());
    try {
      this.pendingSaves.finish();
      this.assembled.openJobs.flush();
      this.markClosing();
    } finally {
      this.assembled.archives.contents.replayed.close();
      await this.assembled.store.close(beforeUnlock);
    }
  }
}
