import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { codeOf, YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import { TimeSlicer } from '../async/time-slicer.js';
import { type Name, ROOT_INODE, VERSIONS_NAME } from '../volume/file-system.js';
import type { Parts } from '../volume/parts.js';
import type { Volume } from '../volume/volume.js';
import { checkScan, notTheOrigin, roomFor } from './refusals.js';
import { Folder } from './folder.js';
import { Records } from './records.js';
import { reasonOf } from './report.js';
import type { Progress } from '../async/progress.js';
import type { Pause } from './streams.js';
import { scan, type Scan } from './scan.js';
import { Importer } from './importer.js';
import { finishMove, WriteBack } from './write-back.js';
import { removeTemporary } from './writer.js';

const NAMES_A_TURN = 500;

export interface AttachOptions {
  readonly readOnly?: boolean;
  /** Make this the store's plain folder, though it is not the one that was imported. */
  readonly adopt?: boolean;
  /** Called once nothing stands in the way, before the first change. */
  readonly onAccepted?: () => void;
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

  /** Refuses what cannot be imported before a store is made for it. */
  async vet(store: string): Promise<void> {
    if (existsSync(join(store, 'format')) || this.root.names().length === 0) return;
    let count = 0;
    const pause: Pause = () =>
      ++count % NAMES_A_TURN ? undefined : nextTurn().then(() => this.signal?.throwIfAborted());
    this.scanned = await scan(this.root, this.versionsName, pause);
    checkScan(this.path, this.scanned, roomFor(store));
  }

  /** Imports the folder, or takes in what has changed in it. Returns lines for the user. */
  async attach(volume: Volume, { readOnly, adopt, onAccepted, tell, progress }: AttachOptions = {}): Promise<string[]> {
    const { path, root } = this;
    const { store, inodes, settings } = volume.parts;
    const records = new Records(store);
    const isDamaged = volume.damage.length > 0;
    const origin = isDamaged ? unlessDamaged(() => records.origin) : records.origin;
    const isOrigin = origin?.identity === root.identity;
    const isEmpty = root.names().length === 0;
    if (readOnly || isDamaged) {
      if (!isEmpty && !isOrigin && !isDamaged) throw notTheOrigin(path, origin?.path);
      return [];
    }
    const isUnused = !origin && inodes.entries(ROOT_INODE).isEmpty && volume.stats().versions === 0;
    if (!isOrigin && !adopt && (isEmpty || !isUnused)) {
      if (!isEmpty) throw notTheOrigin(path, origin?.path);
      onAccepted?.();
      if (!origin || !settings.values.writeBack) return [];
      return [
        `This is not the folder that was imported at ${origin.path}, so nothing will be written back to it.`,
        'To keep the plain copy here from now on, mount with --adopt.',
      ];
    }

    if (!origin || records.predateRepair) records.repair();
    if (isOrigin) await finishMove(root, volume.parts, records);
    const found =
      (!origin && this.scanned) || (await scan(root, this.versionsName, this.pauseOf(volume.parts), records));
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
        repairs: isUnused ? store.counter('repairs') : 0,
        move: undefined,
        untold: [],
      });
    }
    if (!origin || origin.importing) tell?.(this.introduction(settings.values.writeBack, origin !== undefined));
    const taken = await this.importChanges(volume.parts, found, notices, progress);
    if (taken.failures.count > 0) {
      const advice = 'The folder is as it was. Mend that and mount again, which goes on from here.';
      throw new YoreError('MOUNT_FAILED', [...notices, ...taken.failures.lines, advice].join('\n'));
    }
    if (origin && !origin.importing && taken.changes > 0)
      notices.push(`Took in ${taken.changes} change${taken.changes === 1 ? '' : 's'} made while it was not mounted.`);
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
    const { parts } = volume;
    parts.writers.finish();
    const records = new Records(parts.store);
    const notices: string[] = [];
    let [changes, isComplete, isDamaged] = [0, false, false];
    try {
      if (!parts.settings.values.writeBack) return void records.amend({ neglected: true });
      if (volume.damage.length > 0) throw new YoreError('DAMAGED', 'the store is damaged');
      const pause = this.pauseOf(parts);
      const found = await scan(root, this.versionsName, pause, records);
      const { failures } = await this.importChanges(parts, found, notices);
      for (const obstacle of found.obstacles) failures.add(obstacle.path, obstacle.reason);
      if (failures.count > 0 && records.predateRepair)
        throw new YoreError('DAMAGED', 'it may hold what a repair dropped, and not all of it could be taken in');
      const done = await new WriteBack(root, parts, records, pause, progress).run();
      notices.push(
        ...done.readBack.healed.lines,
        ...failures.lines,
        ...done.writer.incomplete.lines,
        ...done.writer.failures.lines,
      );
      [changes, isComplete] = [done.changes, failures.count + done.writer.failures.count === 0];
      isDamaged = failures.hasMetDamage || done.writer.failures.hasMetDamage;
      if (isComplete) records.amend({ neglected: false, repairs: parts.store.counter('repairs') });
    } catch (error) {
      isDamaged = codeOf(error) === 'DAMAGED';
      notices.push(`Writing back stopped: ${reasonOf(error)}`);
    }
    const advice = isDamaged
      ? `Keep it as it is, and run: yore check --repair --store ${parts.store.folder}`
      : 'The store has every save; each unmount tries again.';
    if (!isComplete) notices.push(`${path} was not brought fully up to date. ${advice}`);
    return { changes, isComplete, notices };
  }

  /**
   * For the end of a repair: takes in what the store lacks, as the next mount would. Returns the paths of the files that
   * are now as they are in the folder. What fails is left for that mount.
   */
  async reimport(parts: Parts): Promise<Name[]> {
    const { root } = this;
    const records = new Records(parts.store);
    if (records.origin?.identity !== root.identity) return [];
    records.repair();
    try {
      await finishMove(root, parts, records);
      const notices: string[] = [];
      const found = await scan(root, this.versionsName, this.pauseOf(parts), records);
      const { arrivals } = await this.importChanges(parts, found, notices);
      records.amend({ untold: [...records.origin.untold, ...notices] });
      return arrivals;
    } catch (error) {
      parts.store.log(`${this.path} is left for the next mount to take in: ${reasonOf(error)}`);
      return [];
    }
  }

  /** Keeps lines for the next mount to show, when nobody is there to read them now. */
  leaveWord(lines: readonly string[]): void {
    if (!this.volume || lines.length === 0) return;
    const records = new Records(this.volume.parts.store);
    try {
      records.amend({ untold: [...records.origin!.untold, ...lines] });
    } catch (error) {
      this.volume.parts.store.log(`a notice for the next mount could not be kept: ${reasonOf(error)}`);
    }
  }

  close(): void {
    this.root.close();
  }

  private async importChanges(parts: Parts, found: Scan, notices: string[], progress?: Progress): Promise<Importer> {
    const records = new Records(parts.store);
    for (const leftover of found.leftovers) await removeTemporary(this.root, leftover);
    const isWiped = found.top.children!.size === 0 && [...records.children('').values()].some(({ pair }) => pair);
    const isKept = parts.settings.values.writeBack;
    if (isWiped && isKept && !records.origin!.neglected)
      notices.push(`${this.path} was found empty. That is not taken as a deletion, so its files are all still here.`);
    if (isWiped || !isKept) records.amend({ neglected: true });
    // A recorded file that a power cut then emptied or removed would pass for a save or a deletion.
    if (found.bytes > 0) this.root.syncFileSystem();
    const taken = await new Importer(parts, records, found, this.pauseOf(parts), progress).run(this.root);
    // The store has every plain file again, so whatever leaves it from now on does so at the user's wish.
    if (taken.isComplete) records.amend({ repairs: parts.store.counter('repairs') });
    await parts.store.sync();
    notices.push(...taken.stripped.lines, ...taken.suspects.lines, ...taken.conflicts.lines);
    return taken;
  }

  private pauseOf(parts: Parts): Pause {
    // Only the way in can be stopped: the signal that ends a mount is what starts its write-back.
    const slicer = new TimeSlicer(parts.store, this.volume ? undefined : this.signal);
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
