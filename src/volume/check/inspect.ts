import type { Progress } from '../../async/progress.js';
import { damageIn, Verifier } from '../../archive/verifier.js';
import { codeOf, messageOf } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import { TimeSlicer } from '../../async/time-slicer.js';
import { type Name, ROOT_INODE } from '../file-system.js';
import { walkHistoryInSlices } from '../history/history-walk.js';
import { isFolder } from '../modes.js';
import type { Parts } from '../parts.js';
import { joinPath } from '../paths.js';
import { walkInSlices } from '../walk.js';
import { miscounted, takeCensus } from './census.js';

export interface Damage {
  /**
   * `file` is a file's present content, `history` a list of versions or names, and `store` anything else. Damage of
   * kind `store` has a path and a version only if replaying that version needs the damaged data.
   */
  readonly kind: 'file' | 'version' | 'folder' | 'history' | 'store';
  readonly path: Name;
  readonly version?: number;
  readonly problem: string;
}

export interface CheckReport {
  /** How many files and versions were read. */
  readonly files: number;
  readonly versions: number;
  readonly damage: Damage[];
  /** How many of the versions are evicted, and so were not read. Absent, like `missing`, if there are none. */
  readonly evicted?: number;
  /** The evicted files and versions that no remote is known to have any more. A repair never discards them. */
  readonly missing?: Damage[];
}

/** Damage to a file's or version's bytes, with the inode or archive that holds them. */
export interface DamagedContent {
  readonly damage: Damage;
  readonly holder: number;
  readonly content: number;
}

/** Reads and verifies everything in a volume, which may be in use meanwhile. It changes nothing. */
export class Inspection implements CheckReport {
  files = 0;
  versions = 0;
  readonly damage: Damage[] = [];
  evicted = 0;
  readonly missing: Damage[] = [];
  readonly damagedContents: DamagedContent[] = [];
  /**
   * Versions that are stored as an operation whose log, inputs or programs are damaged. A repair never discards them.
   */
  readonly unreplayable: DamagedContent[] = [];
  readonly verifier: Verifier;
  private readonly slicer: TimeSlicer;

  constructor(
    private readonly parts: Parts,
    private readonly progress?: Progress,
    signal?: AbortSignal,
  ) {
    this.slicer = new TimeSlicer(parts.store, signal);
    this.verifier = new Verifier(parts.archives.contents, this.slicer);
  }

  /** The damage to records, as opposed to the bytes of contents. */
  get damagedRecords(): Damage[] {
    const toBytes = new Set([...this.damagedContents, ...this.unreplayable].map(({ damage }) => damage));
    return this.damage.filter((damage) => !toBytes.has(damage));
  }

  async run(): Promise<this> {
    const { store } = this.parts;
    for (const problem of store.damage) this.damage.push({ kind: 'store', path: '', problem });
    if (this.parts.clock.isDamaged)
      this.damage.push({
        kind: 'store',
        path: '',
        problem: "some of the clock's jumps are lost, so times may be wrong",
      });
    const unsafe = await damageIn(() => store.verifyTables());
    if (unsafe) {
      this.damage.push({
        kind: 'store',
        path: '',
        problem: `${unsafe}; unmount and check again to learn what that touches`,
      });
      return this;
    }
    store.dropCaches();
    await this.inspectTree();
    await this.guard('history', '', () => this.inspectHistory());
    await this.guard('store', '', () => this.inspectJobs());
    await this.guard('store', '', () => store.verifyRecords());
    if (this.damage.length === this.unreplayable.length) await this.guard('store', '', () => this.inspectCounts());
    return this;
  }

  private async guard(kind: Damage['kind'], path: Name, work: () => unknown): Promise<void> {
    const problem = await damageIn(work);
    if (problem) this.damage.push({ kind, path, problem });
  }

  private async inspectTree(): Promise<void> {
    // Damage can make a folder appear twice, or inside itself.
    const seen = new Set<number>();
    const folders = walkInSlices<number, [Name, number][]>(
      ROOT_INODE,
      { children: ({ state: subfolders }) => subfolders, filter: ({ node }) => !seen.has(node) },
      this.slicer,
    );
    for await (const visit of folders) {
      seen.add(visit.node);
      visit.state = await this.inspectFolder(visit.node, visit.path);
    }
  }

  /** Inspects a folder and its files. Returns its subfolders, as far as they can be listed. */
  private async inspectFolder(folder: number, path: Name): Promise<[Name, number][]> {
    const { inodes, nameLogs } = this.parts;
    const subfolders: [Name, number][] = [];
    const problem = await damageIn(async () => {
      inodes.get(folder);
      for (const [name, { ino, type }] of inodes.entries(folder).entries()) {
        if (isFolder({ mode: type << 12 })) subfolders.push([name, ino]);
        else await this.inspectFile(ino, joinPath(path, name));
      }
      nameLogs.get(nameLogs.of(folder));
    });
    if (problem && this.isStillAt(path, folder)) this.damage.push({ kind: 'folder', path, problem });
    return subfolders.reverse();
  }

  private async inspectFile(ino: number, path: Name): Promise<void> {
    const { inodes } = this.parts;
    const contentNow = (): number | undefined => unlessDamaged(() => inodes.get(ino).content);
    const content = contentNow();
    const problem = content === undefined ? 'its attributes cannot be read' : await this.verifier.problemOf(content);
    this.files++;
    if (content && this.parts.archives.contents.isEvicted(content)) await this.inspectEvicted(content, 'file', path);
    await this.advance();
    if (!problem || contentNow() !== content || !this.isStillAt(path, ino)) return;
    const damage = { kind: 'file', path, problem } as const;
    this.damage.push(damage);
    if (content !== undefined) this.damagedContents.push({ damage, holder: ino, content });
  }

  /** Whether `path` still leads to `ino`. A node that was deleted while it was being read is not damaged. */
  private isStillAt(path: Name, ino: number): boolean {
    const find = (): number =>
      path
        .split('/')
        .reduce(
          (folder, name) => (name && folder ? (this.parts.inodes.at({ folder, name })?.ino ?? 0) : folder),
          ROOT_INODE,
        );
    return (unlessDamaged(find) ?? ino) === ino;
  }

  private async inspectHistory(): Promise<void> {
    const { nameLogs } = this.parts;
    const onFailure = (error: unknown, path: Name): void => {
      if (codeOf(error) !== 'DAMAGED') throw error;
      this.damage.push({ kind: 'history', path, problem: messageOf(error) });
    };
    for await (const { kind, node, path } of walkHistoryInSlices(nameLogs, this.slicer, onFailure)) {
      await this.guard('history', path, () =>
        kind === 'nameLog' ? nameLogs.get(node) : this.inspectArchive(node, path),
      );
    }
  }

  /** Looks versions up by number, so that a lost page of the archive's list hides only the versions on that page. */
  private async inspectArchive(archive: number, path: Name): Promise<void> {
    const { archives } = this.parts;
    for (let version = 1, last = archives.lastNumber(archive); version <= last; version++) {
      let content: number | undefined;
      const unlisted = await damageIn(() => (content = archives.get(archive, version)?.content));
      if (unlisted) this.damage.push({ kind: 'version', path, version, problem: unlisted });
      if (content === undefined) continue;
      const problem = await this.verifier.problemOf(content);
      this.versions++;
      if (archives.contents.isEvicted(content)) await this.inspectEvicted(content, 'version', path, version);
      await this.advance();
      if (!problem || !archives.get(archive, version)) continue;
      const isByOperation = archives.contents.isByOperation(content);
      const damage = { kind: isByOperation ? 'store' : 'version', path, version, problem } as const;
      this.damage.push(damage);
      (isByOperation ? this.unreplayable : this.damagedContents).push({ damage, holder: archive, content });
    }
  }

  private async inspectEvicted(content: number, kind: Damage['kind'], path: Name, version?: number): Promise<void> {
    if (await this.parts.archives.contents.evicted.isMissing(content))
      this.missing.push({ kind, path, version, problem: "it was evicted, and none of this volume's remotes has it" });
    else if (kind === 'version') this.evicted++;
  }

  private async inspectJobs(): Promise<void> {
    for (const steps = this.parts.openJobs.stored.verify(); !steps.next().done;) await this.slicer.pause();
  }

  private async inspectCounts(): Promise<void> {
    const { store } = this.parts;
    await store.checkpoint().catch(() => undefined);
    const before = store.changes;
    const census = await takeCensus(this.parts, this.slicer).catch((error: unknown) => {
      if (store.changes === before) throw error;
    });
    const wrong = census && store.changes === before ? miscounted(this.parts, census).length : 0;
    if (wrong > 0)
      this.damage.push({
        kind: 'store',
        path: '',
        problem: `${wrong} contents have lost what referred to them, or are miscounted`,
      });
  }

  private advance(): Promise<void> | undefined {
    const pause = this.slicer.pause();
    const total = (counter: string): number => unlessDamaged(() => this.parts.store.counter(counter)) ?? 0;
    if (pause) this.progress?.(this.files + this.versions, total('regularFiles') + total('versions'));
    return pause;
  }
}
