import { Background, type Progress } from '../archive/background/background.js';
import { type Log, messageOf, YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import type { Disk } from '../store/disk.js';
import { Store } from '../store/store.js';
import { type FileSystem, type Name } from './file-system.js';
import { type CheckReport, Inspection } from './check/inspect.js';
import { checkName } from './namespace.js';
import { assemble, type Parts } from './parts.js';
import { isFolderHistory } from './past.js';
import { Posix } from './posix.js';
import { versionName } from './version-names.js';
import { TICK_MS } from './writers.js';

export interface VolumeOptions {
  /** Make the store if its folder is missing or empty. */
  readonly create?: boolean;
  readonly readOnly?: boolean;
  /** What `.versions` is called. */
  readonly versionsName?: string;
  /** Whether listings show it. */
  readonly showVersions?: boolean;
  /** Settings to change, by name, as `yore config` would. */
  readonly settings?: Readonly<Record<string, string>>;
  readonly log?: Log;
  readonly disk?: Disk;
}

export interface VolumeStats {
  readonly files: number;
  readonly versions: number;
  /** What all versions would take as plain copies. */
  readonly logicalBytes: number;
  readonly storedBytes: number;
  readonly pendingWork: number;
  readonly freeBytes: number;
}

export interface VersionInfo {
  readonly number: number;
  /** Its name under `.versions`. */
  readonly name: Name;
  /** Of the save, in milliseconds since 1970. */
  readonly time: number;
  readonly size: number;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
}

export interface HistoryInfo {
  readonly name: Name;
  readonly kind: 'file' | 'folder';
  readonly deleted: boolean;
}

function namesIn(path: Name): Name[] {
  return path.split('/').filter((name) => name !== '' && name !== '.');
}

function noHistory(path: Name): YoreError {
  return new YoreError('ENOENT', `${Buffer.from(path, 'latin1').toString()} has no history`);
}

/** Finishes what a crash interrupted, or makes the root of a new volume. */
async function settle({ store, namespace, inodes, saves }: Parts): Promise<void> {
  if (store.counter('nodes') === 0) namespace.makeRoot(process.getuid?.() ?? 0, process.getgid?.() ?? 0);
  const unsettled = unlessDamaged(() => inodes.unsettled());
  if (!unsettled) await store.markDamaged('its list of unfinished saves cannot be read');
  for (const ino of unsettled ?? []) {
    try {
      saves.recover(ino);
    } catch (error) {
      store.log(`inode ${ino} could not be recovered: ${messageOf(error)}`);
    }
  }
}

/** A tree of files in which every save is kept. Paths are from its root, with names as bytes (see `Name`). */
export class Volume {
  readonly fs: FileSystem;
  private readonly background: Background;
  private readonly ticker: NodeJS.Timeout;
  private closing: Promise<void> | undefined;

  private constructor(
    private readonly parts: Parts,
    private readonly options: VolumeOptions,
  ) {
    const { readOnly = false, showVersions = false } = options;
    const versionsName = Buffer.from(options.versionsName ?? '.versions').toString('latin1');
    checkName(versionsName);
    this.fs = new Posix(parts, { readOnly, showVersions, versionsName });
    this.background = new Background(parts.archives, () => parts.settings.values);
    this.ticker = setInterval(() => parts.writers.tick(), TICK_MS).unref();
  }

  /** Opens the volume in a store, and finishes whatever a crash interrupted. */
  static async open(storePath: string, options: VolumeOptions = {}): Promise<Volume> {
    const store = await Store.open(storePath, options);
    try {
      const parts = assemble(store);
      if (store.damage.length === 0) await settle(parts);
      if (store.damage.length === 0 && !options.readOnly) parts.settings.change(options.settings ?? {});
      return new Volume(parts, { ...options, readOnly: options.readOnly || store.damage.length > 0 });
    } catch (error) {
      await store.close().catch(() => undefined);
      throw error;
    }
  }

  /** Has old versions shrunk from now on, without being asked. */
  startBackground(): void {
    if (!this.options.readOnly) this.background.start();
  }

  stats(): VolumeStats {
    const { store, archives } = this.parts;
    return {
      files: unlessDamaged(() => store.counter('regularFiles')) ?? 0,
      ...(unlessDamaged(() => archives.totals()) ?? { versions: 0, logicalBytes: 0 }),
      storedBytes: unlessDamaged(() => store.storedBytes()) ?? 0,
      pendingWork: unlessDamaged(() => this.background.pending) ?? 0,
      freeBytes: store.room.space().free,
    };
  }

  /** The versions of a file, oldest first. It, or a folder above it, may have been deleted. */
  versions(path: Name): VersionInfo[] {
    const { past, archives } = this.parts;
    const names = namesIn(path);
    const name = names.pop();
    const folder = past.inside(names);
    const history = folder && name !== undefined ? past.ofName(folder, name) : undefined;
    if (name === undefined || (history && isFolderHistory(history)))
      throw new YoreError('EISDIR', 'a folder has no versions of its own');
    if (!history?.versions) throw noHistory(path);
    return Array.from(past.versions(history.versions), (entry) => {
      const [number, { time, mode, uid, gid }] = entry;
      return {
        number,
        name: versionName(name, entry),
        time: time / 1000,
        size: archives.sizeOf(entry[1]),
        mode,
        uid,
        gid,
      };
    });
  }

  /** What a folder's `.versions` lists. */
  histories(folder: Name): HistoryInfo[] {
    const ledger = this.parts.past.inside(namesIn(folder));
    if (!ledger) throw noHistory(folder);
    return Array.from(this.parts.past.listed(ledger), (history) => ({
      name: history.name,
      kind: isFolderHistory(history) ? 'folder' : 'file',
      deleted: history.state.gone || ledger.until !== Infinity,
    }));
  }

  /** Damage that has made the volume read-only until it is repaired. */
  get damage(): readonly string[] {
    return this.parts.store.damage;
  }

  /** Reads and verifies everything, while the volume stays in use. */
  async check(progress?: Progress): Promise<CheckReport> {
    const { files, versions, damage } = await this.background.pausedFor(() =>
      new Inspection(this.parts, progress, this.background.signal).run(),
    );
    return { files, versions, damage };
  }

  /** Finishes all background work now, and frees dead space. */
  async compact(progress?: Progress): Promise<void> {
    if (this.damage.length > 0) throw new YoreError('DAMAGED', `the store is damaged: run yore check --repair first`);
    if (this.options.readOnly)
      throw new YoreError('EROFS', 'the volume is read-only: mount it without --read-only, or unmount it');
    await this.background.finish(progress);
  }

  /** Saves what is still open, makes everything durable, and frees the store. */
  close(): Promise<void> {
    this.closing ??= this.shutDown();
    return this.closing;
  }

  private async shutDown(): Promise<void> {
    clearInterval(this.ticker);
    await this.background.stop();
    try {
      this.parts.writers.finish();
    } finally {
      await this.parts.store.close();
    }
  }
}
