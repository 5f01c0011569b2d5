import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { codeOf, YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import { TimeSlicer } from '../async/time-slicer.js';
import { type Name, ROOT_INODE, VERSIONS_NAME } from '../volume/file-system.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import type { Volume } from '../volume/volume.js';
import { checkScan, notTheOrigin, spaceFor } from './refusals.js';
import { Folder } from './folder.js';
import { Records } from './records.js';
import { reasonOf } from './report.js';
import type { Progress } from '../async/progress.js';
import type { Pause } from './streams.js';
import { scan, type Scan } from './scan.js';
import type { ImportReport } from './import-context.js';
import { Importer } from './importer.js';
import { finishMove } from './write-back-folders.js';
import { WriteBack } from './write-back.js';
import { removeTemporary } from './writer.js';

/** Before there is a store, a scan lets other work run after this many pauses. */
const PAUSES_PER_YIELD = 500;

export interface AttachOptions {
  readonly readOnly?: boolean;
  /** Make this the store's plain folder, though it is not the one that was imported. */
  readonly adopt?: boolean;
  /** Called once the folder has passed every check, before the first change. */
  readonly onAccepted?: () => void;
  /** Shows lines to the user before a first import, which may take long. */
  readonly tell?: (lines: string[]) => void;
  readonly progress?: Progress;
}

export interface WriteBackReport {
  /** How many paths were written, moved or deleted. */
  readonly changes: number;
  readonly isComplete: boolean;
  /** Lines for the user. */
  readonly notices: string[];
}

/** The folder beneath a mount, held open from before the mount so that the mount itself is never touched. */
export class PlainCopy {
  private readonly root: Folder;
  private readonly versionsName: Name;
  private scanned: Scan | undefined;
  private volume: Volume | undefined;

  constructor(
    private readonly path: string,
    versionsName = VERSIONS_NAME,
    private readonly signal?: AbortSignal,
  ) {
    this.root = Folder.open(path);
    this.versionsName = Buffer.from(versionsName).toString('latin1');
  }

  /**
   * Throws if the folder cannot be imported. Call it before making the store, so that a refusal leaves nothing behind.
   */
  async vet(store: string): Promise<void> {
    if (existsSync(join(store, 'format')) || this.root.names().length === 0) return;
    let count = 0;
    const pause: Pause = () =>
      ++count % PAUSES_PER_YIELD ? undefined : yieldToEventLoop().then(() => this.signal?.throwIfAborted());
    this.scanned = await scan(this.root, this.versionsName, pause);
    checkScan(this.path, this.scanned, spaceFor(store));
  }

  /** Imports the folder, or the changes made to it since the last unmount. Returns lines for the user. */
  async attach(volume: Volume, { readOnly, adopt, onAccepted, tell, progress }: AttachOptions = {}): Promise<string[]> {
    const { path, root } = this;
    const { store, trees } = volume;
    const records = new Records(volume);
    const isDamaged = volume.damage.length > 0;
    const origin = isDamaged ? unlessDamaged(() => records.origin) : records.origin;
    const isOrigin = origin?.identity === root.identity;
    const isEmpty = root.names().length === 0;
    if (readOnly || isDamaged) {
      if (!isEmpty && !isOrigin && !isDamaged) throw notTheOrigin(path, origin?.path);
      return [];
    }
    const isUnused = !origin && trees.isEmpty(ROOT_INODE) && volume.stats().versions === 0;
    if (!isOrigin && !adopt && (isEmpty || !isUnused)) {
      if (!isEmpty) throw notTheOrigin(path, origin?.path);
      onAccepted?.();
      if (!origin || !volume.config.writeBack) return [];
      return [
        `This is not the folder that was imported at ${origin.path}, so nothing will be written back to it.`,
        'To keep the plain copy here from now on, mount with --adopt.',
      ];
    }

    if (!origin || records.predateRepair) records.repair();
    if (isOrigin) await finishMove(root, records);
    const found = (!origin && this.scanned) || (await scan(root, this.versionsName, this.pauseOf(volume), records));
    this.scanned = undefined;
    checkScan(path, found, store.reserve.space());
    onAccepted?.();
    const notices = [...(origin?.untold ?? [])];
    if (origin)
      records.amend({ path, identity: root.identity, neglected: origin.neglected || !isOrigin, move: undefined });
    else {
      records.setOrigin({
        path,
        identity: root.identity,
        temporaryPrefix: `.yore-${randomBytes(8).toString('hex')}-`,
        importing: isUnused,
        neglected: false,
        // A folder that a repaired store adopts may be the one whose record the repair lost.
        repairs: isUnused ? volume.repairCount : 0,
        move: undefined,
        untold: [],
      });
    }
    if (!origin || origin.importing) tell?.(this.introduction(volume.config.writeBack, origin !== undefined));
    const report = await this.importChanges(volume, found, notices, progress);
    if (report.failures.count > 0) {
      const advice = 'The folder is as it was. Fix that and mount again, which goes on from here.';
      throw new YoreError('MOUNT_FAILED', [...notices, ...report.failures.lines, advice].join('\n'));
    }
    if (origin && !origin.importing && report.changes > 0)
      notices.push(`Took in ${report.changes} change${report.changes === 1 ? '' : 's'} made while it was not mounted.`);
    records.amend({ importing: false, untold: [] });
    this.volume = volume;
    return notices;
  }

  /**
   * Brings the folder up to date, if it is the store's own and should be. Nothing else may change the volume
   * meanwhile. It rejects only if files that are still open cannot be saved; other failures are in the report.
   */
  async writeBack(progress?: Progress): Promise<WriteBackReport | undefined> {
    const { volume, root, path } = this;
    if (!volume) return undefined;
    volume.pendingSaves.finish();
    const records = new Records(volume);
    const notices: string[] = [];
    let [changes, isComplete, isDamaged] = [0, false, false];
    try {
      if (!volume.config.writeBack) return void records.amend({ neglected: true });
      if (volume.damage.length > 0) throw new YoreError('DAMAGED', 'the store is damaged');
      const pause = this.pauseOf(volume);
      const found = await scan(root, this.versionsName, pause, records);
      const { failures } = await this.importChanges(volume, found, notices);
      for (const obstacle of found.obstacles) failures.add(obstacle.path, obstacle.reason);
      if (failures.count > 0 && records.predateRepair)
        throw new YoreError('DAMAGED', 'it may hold what a repair dropped, and not all of it could be taken in');
      const done = await new WriteBack(root, volume, records, pause, progress).run();
      notices.push(...done.repaired.lines, ...failures.lines, ...done.incomplete.lines, ...done.failures.lines);
      [changes, isComplete] = [done.changes, failures.count + done.failures.count === 0];
      isDamaged = failures.hasMetDamage || done.failures.hasMetDamage;
      if (isComplete) records.amend({ neglected: false, repairs: volume.repairCount });
    } catch (error) {
      isDamaged = codeOf(error) === 'DAMAGED';
      notices.push(`Writing back stopped: ${reasonOf(error)}`);
    }
    const advice = isDamaged
      ? `Keep it as it is, and run: yore check --repair --store ${volume.store.folder}`
      : 'The store has every save; each unmount tries again.';
    if (!isComplete) notices.push(`${path} was not brought fully up to date. ${advice}`);
    return { changes, isComplete, notices };
  }

  /**
   * For the end of a repair: imports the files that the store lacks, as the next mount would. Returns the paths of the
   * files that are now as they are in the folder. Any that fail are left for that mount.
   */
  async reimport(volume: VolumeApi): Promise<Name[]> {
    const { root } = this;
    const records = new Records(volume);
    if (records.origin?.identity !== root.identity) return [];
    records.repair();
    try {
      await finishMove(root, records);
      const notices: string[] = [];
      const found = await scan(root, this.versionsName, this.pauseOf(volume), records);
      const { imported } = await this.importChanges(volume, found, notices);
      records.amend({ untold: [...records.origin.untold, ...notices] });
      return imported;
    } catch (error) {
      volume.store.log(`${this.path} is left for the next mount to take in: ${reasonOf(error)}`);
      return [];
    }
  }

  /** Keeps lines for the next mount to show, when nobody is there to read them now. */
  keepForNextMount(lines: readonly string[]): void {
    if (!this.volume || lines.length === 0) return;
    const records = new Records(this.volume);
    try {
      records.amend({ untold: [...records.origin!.untold, ...lines] });
    } catch (error) {
      this.volume.store.log(`a notice for the next mount could not be kept: ${reasonOf(error)}`);
    }
  }

  close(): void {
    this.root.close();
  }

  private async importChanges(
    volume: VolumeApi,
    found: Scan,
    notices: string[],
    progress?: Progress,
  ): Promise<ImportReport> {
    const records = new Records(volume);
    for (const leftover of found.leftovers) await removeTemporary(this.root, leftover);
    const isWiped =
      found.top.children!.size === 0 && [...records.children('').values()].some(({ baseline }) => baseline);
    const writesBack = volume.config.writeBack;
    if (isWiped && writesBack && !records.origin!.neglected)
      notices.push(`${this.path} was found empty. That is not taken as a deletion, so its files are all still here.`);
    if (isWiped || !writesBack) records.amend({ neglected: true });
    // Sync before recording. If a power cut emptied or removed a recorded file, that would pass for a save or a
    // deletion.
    if (found.bytes > 0) this.root.syncFileSystem();
    const report = await new Importer(this.root, volume, records, found, this.pauseOf(volume), progress).run();
    // The store has every plain file again, so a file that it lacks from now on was removed by the user.
    if (report.isComplete) records.amend({ repairs: volume.repairCount });
    await volume.store.sync();
    notices.push(...report.stripped.lines, ...report.suspects.lines, ...report.conflicts.lines);
    return report;
  }

  private pauseOf(volume: VolumeApi): Pause {
    // Only `attach` can be cancelled. The signal also ends a mount, and the write-back that follows must still run.
    const slicer = new TimeSlicer(volume.store, this.volume ? undefined : this.signal);
    return () => slicer.pause();
  }

  private introduction(writesBack: boolean, isResumed: boolean): string[] {
    return [
      `${isResumed ? 'Going on with taking' : 'Taking'} in the files of ${this.path} as first versions.`,
      'The originals stay beneath the mount, so current files take space twice.',
      writesBack
        ? 'Unmounting brings them up to date. To turn that off, run: yore config write-back off'
        : 'Write-back is off, so unmounting leaves them as they are now.',
    ];
  }
}
