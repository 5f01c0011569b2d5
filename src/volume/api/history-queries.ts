import type { NumberedVersion } from '../../archive/archives.js';
import { extract } from '../../archive/extraction.js';
import { materialize } from '../../archive/materialize.js';
import { encodeVcdiff } from '../../delta/vcdiff/encode.js';
import { YoreError } from '../../errors.js';
import { TimeSlicer } from '../../async/time-slicer.js';
import { type ChangeInfo, type ChangeQuery, changesBelow } from '../history/changes.js';
import type { TreeEditor } from '../edit/tree-editor.js';
import { failureAt } from '../failure-at.js';
import type { Name } from '../file-system.js';
import type { Flusher } from '../flush.js';
import { type UsageInfo, usageBelow } from '../retention/usage.js';
import type { AsOf } from '../records/name-logs.js';
import { isFolderHistory, type NameHistory } from '../history/name-lookup.js';
import { namesIn, textOf } from '../paths.js';
import type { RestoreStep } from '../edit/restore/plan.js';
import { planRestore, type RestoreOptions } from '../edit/restore/planner.js';
import type { Subject } from '../history/time-resolver.js';
import { notATime, type TimeSpec } from '../times.js';
import type { TreeNode } from '../history/tree-reader.js';
import { Exclusion } from '../history/ignore/exclusion.js';
import { type UndoOptions, type UndoReport, type UndoTarget, undoTarget } from './undo.js';

export interface VersionInfo {
  readonly number: number;
  /** Its name under `.versions`. */
  readonly name: Name;
  /** Of the save, in milliseconds since 1970. */
  readonly time: number;
  readonly moment: number;
  readonly size: number;
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** What saved it, or '' where the kernel did not say. */
  readonly program: string;
}

export interface TagInfo {
  readonly name: Name;
  /** What the clock showed, in microseconds since 1970. */
  readonly time: number;
  readonly moment: number;
}

export interface HistoryInfo {
  readonly name: Name;
  readonly kind: 'file' | 'folder';
  readonly deleted: boolean;
}

/** A moment, a time or a tag as users write them, or a time that has been read. */
export type At = number | Name | TimeSpec;

/** A point in history, or one of a file's versions. */
export type When = { readonly at: At } | { readonly version: number | Name };

export interface RestoreReport {
  readonly steps: RestoreStep[];
  /** The paths of the `.git` folders that it rewinds. */
  readonly repositories: Name[];
  /** Restoring to this moment undoes it. */
  readonly before: number;
  /** What the clock showed then, in microseconds since 1970. */
  readonly beforeTime: number;
}

function noHistory(path: Name): YoreError {
  return new YoreError('ENOENT', `${textOf(path)} has no history`);
}

/** A volume's history by path: looking at it, naming moments in it, and going back. Paths are from the root. */
export class HistoryQueries {
  constructor(
    private readonly flusher: Flusher,
    private readonly editor: TreeEditor,
    private readonly signal: AbortSignal,
    private readonly checkWritable: () => void,
  ) {}

  /** The versions of a file, oldest first. It, or a folder above it, may have been deleted. */
  versions(path: Name): VersionInfo[] {
    const { nameLookup, archives, clock } = this.flusher.forReading();
    const { name, versions } = this.fileHistory(path);
    return Array.from(nameLookup.versions(versions!), (entry) => {
      const [number, { time, mode, uid, gid, program }] = entry;
      return {
        number,
        name: nameLookup.listedName(name, entry),
        time: clock.timeOf(time) / 1000,
        moment: time,
        size: archives.sizeOf(entry[1]),
        mode,
        uid,
        gid,
        program,
      };
    });
  }

  /** Which kinds of history a path has, that which it is or last was first. A name can have been a file and a folder. */
  kinds(path: Name): HistoryInfo['kind'][] {
    if (namesIn(path).length === 0) return ['folder'];
    const history = this.nameHistory(path);
    if (!history) throw noHistory(path);
    if (isFolderHistory(history)) return history.versions ? ['folder', 'file'] : ['folder'];
    return history.inside ? ['file', 'folder'] : ['file'];
  }

  /** One of a file's versions. */
  version(path: Name, when: When): { number: number; content: number } {
    const [number, { content }] = this.versionOf(path, this.fileHistory(path), when);
    return { number, content };
  }

  /** What a folder's `.versions` lists. */
  histories(folder: Name): HistoryInfo[] {
    const nameLog = this.folderHistory(folder);
    return Array.from(this.flusher.forReading().nameLookup.listed(nameLog), (history) => ({
      name: history.name,
      kind: isFolderHistory(history) ? 'folder' : 'file',
      deleted: history.state.gone || nameLog.until !== Infinity,
    }));
  }

  /** The latest changes below a folder, oldest first. */
  changes(
    folder: Name,
    { since = 0, ...query }: { since?: At } & Omit<ChangeQuery, 'since'> = {},
  ): Promise<ChangeInfo[]> {
    return changesBelow(
      this.flusher.forReading(),
      this.folderHistory(folder),
      namesIn(folder).join('/'),
      { ...query, since: this.moment(since, folder) },
      this.slicer(),
    );
  }

  /** What the history of each file at or below a path costs, the dearest first. */
  usage(path: Name): Promise<UsageInfo[]> {
    return usageBelow(this.flusher.forReading(), namesIn(path).join('/'), this.slicer());
  }

  /** The moment that a tag or a time names. If the clock showed the time twice, the changes at `path` tell which. */
  moment(at: At, path: Name = ''): number {
    if (typeof at === 'number') return at;
    const [{ timeResolver }, subject] = [this.flusher.forReading(), this.subjectAt(path)];
    if (typeof at !== 'string') return timeResolver.resolve(at, subject);
    const moment = timeResolver.momentOf(at, subject);
    if (moment === undefined) throw notATime(textOf(at));
    return moment;
  }

  /** What a path is, or was. Undefined if it did not exist then; a version that does not exist is an error. */
  find(path: Name, when?: When): TreeNode | undefined {
    const { trees } = this.flusher.forReading();
    if (!when) return trees.find(path);
    if ('at' in when) return trees.trace(path, this.moment(when.at, path));
    const history = this.fileHistory(path);
    const [, version] = this.versionOf(path, history, when);
    const { nameLog, name, state } = history;
    const { mode, uid, gid, content, mtime = this.flusher.forReading().clock.timestampOf(version.time) } = version;
    return {
      mode,
      uid,
      gid,
      rdev: 0,
      target: Buffer.alloc(0),
      xattrs: state.xattrs,
      mtime,
      content,
      origin: { nameLog, name, version },
    };
  }

  /** Makes a file or a whole tree what it was, in one transaction, as new versions. Running programs see it on return. */
  async restore(path: Name, when: When, options: RestoreOptions & { dryRun?: boolean } = {}): Promise<RestoreReport> {
    const { dryRun } = options;
    const { store, writers, clock } = this.flusher.forReading();
    if (!dryRun) this.checkWritable();
    // A file that was closed before that moment, but is held open by another program, has no version yet.
    if (!dryRun) writers.saveCommitted();
    // Worked out first, since `previous` and `10m` move on.
    const fixed = 'at' in when ? { at: this.moment(when.at, path) } : when;
    const wanted = this.find(path, fixed);
    const moment = 'at' in fixed ? fixed.at : undefined;
    if (!wanted)
      throw new YoreError(
        'ENOENT',
        `${textOf(path)} did not exist then, or had no history. Run 'yore log' to see when it did.`,
      );
    if (
      namesIn(path).length === 0 &&
      moment !== undefined &&
      this.flusher.forReading().trees.children(wanted).next().done &&
      !this.hasPastBefore(moment)
    ) {
      throw new YoreError(
        'ENOENT',
        "That is before this volume's first save, so everything would be deleted. Run 'yore log' to choose a later time.",
      );
    }
    if (!dryRun) writers.saveAll();
    const plan = planRestore(this.flusher.forReading(), this.editor, { ...options, path, wanted, moment });
    if (!dryRun && plan.unmaterialized.size > 0) {
      const { contents } = this.flusher.forReading().archives;
      const again = 'version' in fixed ? { version: this.version(path, fixed).number } : fixed;
      for (const [content, where] of plan.unmaterialized)
        await materialize(contents, content, this.slicer()).catch(failureAt(where));
      return this.restore(path, again, options);
    }
    const before = dryRun ? clock.lastMoment() : plan.apply(this.editor);
    if (!dryRun) await Promise.all([this.editor.whenVisible(), store.sync()]);
    return { steps: plan.steps, repositories: [...plan.repositories], before, beforeTime: clock.timeOf(before) };
  }

  /** Takes back a job's or a program's changes and no others, in one transaction. Running programs see it on return. */
  async undo(target: UndoTarget<At>, { dryRun = false, exclude, base }: UndoOptions = {}): Promise<UndoReport> {
    if (!dryRun) this.checkWritable();
    const { flusher, editor } = this;
    const fixed = 'job' in target ? target : { program: target.program, since: this.moment(target.since) };
    return undoTarget(fixed, {
      flusher,
      editor,
      slicer: this.slicer(),
      exclusion: new Exclusion(exclude, base),
      dryRun,
    });
  }

  /**
   * A VCDIFF delta from one of a file's versions to another, in either direction, as a series of pieces. It is
   * extracted from the stored deltas, and only the bytes that are new are read. Its header has the second version's
   * SHA-256 if that is stored. If not, or with `checksums`, that version is read to give each window a checksum.
   */
  extract(path: Name, from: When, to: When, { checksums }: { checksums?: boolean } = {}): Iterable<Uint8Array> {
    const { archives } = this.flusher.forReading();
    const history = this.fileHistory(path);
    const [source, goal] = [from, to].map((when) => this.versionOf(path, history, when)[0]) as [number, number];
    const { control, sourceLength, target } = extract(archives, history.versions!.node, source, goal);
    const readTarget = (offset: number, length: number): Buffer =>
      archives.contents.bytes(archives.contents.pinned(target), offset, length);
    const sha256 = archives.contents.get(target).tally.digest.toString('hex');
    return encodeVcdiff({ control, sourceLength, readTarget, sha256, checksums: checksums ?? sha256 === '' });
  }

  /** Oldest first. */
  tags(): TagInfo[] {
    const { tags, clock } = this.flusher.forReading();
    return tags.list().map(({ name, time }) => ({ name, time: clock.timeOf(time), moment: time }));
  }

  /** Names this moment, with what open files hold in it. Returns the moment once it is on the disk. */
  async tag(name: Name, replace = false): Promise<number> {
    this.checkWritable();
    this.flusher.forWriting().writers.saveAll();
    const moment = this.flusher.forReading().tags.add(name, replace);
    await this.flusher.forReading().store.sync();
    return moment;
  }

  untag(name: Name): void {
    this.checkWritable();
    this.flusher.forWriting().tags.remove(name);
  }

  /** A tag counts as a past, so that an empty volume that was tagged can be gone back to. */
  private hasPastBefore(moment: number): boolean {
    const { nameLogs, nameLookup, tags } = this.flusher.forReading();
    const { node } = nameLookup.inside([])!;
    return tags.list().some(({ time }) => time <= moment) || !nameLogs.states({ node, until: moment }).next().done;
  }

  private versionOf(path: Name, history: NameHistory, when: When): NumberedVersion {
    const { nameLookup, archives } = this.flusher.forReading();
    const { node, until } = history.versions!;
    const found =
      'at' in when
        ? archives.latest(node, Math.min(until, this.moment(when.at, path)))
        : nameLookup.find(history, String(when.version));
    if (found) return found;
    const which = 'at' in when ? 'from then' : textOf(String(when.version));
    throw new YoreError('ENOENT', `${textOf(path)} has no version ${which}. Run 'yore log' on it to see them.`);
  }

  private fileHistory(path: Name): NameHistory {
    const history = this.nameHistory(path);
    if (namesIn(path).length === 0 || (history && !history.versions))
      throw new YoreError('EISDIR', 'A folder has no versions of its own. Name a time or a tag.');
    if (!history?.versions) throw noHistory(path);
    return history;
  }

  private nameHistory(path: Name): NameHistory | undefined {
    const { folder, name } = this.subjectAt(path) ?? {};
    return folder && name !== undefined ? this.flusher.forReading().nameLookup.ofName(folder, name) : undefined;
  }

  private subjectAt(path: Name): Subject | undefined {
    const names = namesIn(path);
    const name = names.pop();
    const folder = this.flusher.forReading().nameLookup.inside(names);
    return folder && { folder, name };
  }

  private folderHistory(folder: Name): AsOf {
    const nameLog = this.flusher.forReading().nameLookup.inside(namesIn(folder));
    if (!nameLog) throw noHistory(folder);
    return nameLog;
  }

  private slicer(): TimeSlicer {
    return new TimeSlicer(this.flusher.forReading().store, this.signal);
  }
}
