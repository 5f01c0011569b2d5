/** LevelDB's folder as files: which of them are in use, and their verification and repair before LevelDB reads them. */
import fs from 'node:fs';
import path from 'node:path';
import { YoreError } from '../../errors.js';
import { type Disk, replaceFile } from '../disk.js';
import type { Key } from '../keys.js';
import { DATABASE_FOLDER } from '../layout.js';
import { isSoundTable, type Manifest, parseManifest, tablesAround } from './leveldb-files.js';
import type { Parity } from '../parity/parity.js';
import { readLimitedSync } from '../../os/read-limited.js';

const CURRENT = 'CURRENT';
const MOST_CURRENT_BYTES = 4096;
/** For a table, a log or a manifest. LevelDB's own are a few megabytes. */
export const MOST_DATABASE_FILE_BYTES = 1024 ** 3;

export function tableName(number: number): string {
  return `${String(number).padStart(6, '0')}.ldb`;
}

/** The name by which parity knows a file of the database. */
function inStore(name: string): string {
  return `${DATABASE_FOLDER}/${name}`;
}

const isManifest = (name: string): boolean => /^MANIFEST-\d+$/.test(name);
const isLog = (name: string): boolean => /^\d+\.log$/.test(name);

export class DatabaseFolder {
  /** With no `parity`, nothing is repaired. */
  constructor(
    readonly path: string,
    private readonly disk: Disk,
    private readonly parity?: Parity,
  ) {}

  /** The manifest in use. Undefined if it cannot be read, in which case LevelDB will say what is wrong. */
  manifest(): (Manifest & { name: string; size: number }) | undefined {
    try {
      const name = this.manifestName();
      // A damaged manifest would still parse, to a wrong list of tables.
      this.parity?.repairer.repairFile(inStore(name));
      const bytes = readLimitedSync(this.pathOf(name), MOST_DATABASE_FILE_BYTES);
      return { ...parseManifest(bytes), name, size: bytes.length };
    } catch {
      return undefined;
    }
  }

  /** A string that changes whenever the set of tables does. It is much cheaper than `manifest`. */
  manifestVersion(): string {
    try {
      const name = this.manifestName();
      return `${name} ${fs.statSync(this.pathOf(name)).size}`;
    } catch {
      return '';
    }
  }

  tableBytes(): number {
    return [...(this.manifest()?.tables.values() ?? [])].reduce((sum, { size }) => sum + size, 0);
  }

  /** The sizes of LevelDB's own logs, by name. */
  logs(): Map<string, number> {
    const sizeOf = (name: string): number => fs.statSync(this.pathOf(name), { throwIfNoEntry: false })?.size ?? 0;
    return new Map(this.names().flatMap((name) => (isLog(name) ? [[name, sizeOf(name)]] : [])));
  }

  /**
   * Adds the files in use and their sizes to `sizes`, for parity. No batch may be under way, so that all of each log is
   * synced.
   */
  async list(sizes: Map<string, number>): Promise<void> {
    await this.restoreCurrent();
    // The logs come first, since records move from a log to a table.
    for (const [name, size] of this.logs()) sizes.set(inStore(name), size);
    const manifest = this.manifest();
    if (!manifest) throw new YoreError('DAMAGED', `${this.pathOf(CURRENT)} or its manifest cannot be read`);
    sizes.set(inStore(manifest.name), manifest.size);
    for (const [number, { size }] of manifest.tables) sizes.set(inStore(tableName(number)), size);
    // LevelDB may not have synced its last edit yet. If that were lost, a table's number could be used again.
    await this.disk.syncPath(this.pathOf(manifest.name));
  }

  /** Repairs a table from parity, and returns whether any block was rebuilt. */
  repairTable(number: number): boolean {
    const file = inStore(tableName(number));
    const before = this.parity?.repairer.repairedBlocks;
    this.parity?.repairer.repairFile(file);
    return this.parity?.repairer.repairedBlocks !== before;
  }

  /**
   * Verifies and repairs the tables that a scan of a range would open. Throws DAMAGED if one still fails LevelDB's own
   * checksums. Tables that are deleted meanwhile are skipped.
   */
  async verifyTables(start: Key = '', end: Key = '\xff\xff'): Promise<void> {
    // One buffer serves all the tables, since fresh memory costs more than the checksums do.
    let space = Buffer.alloc(0);
    const manifest = this.manifest();
    for (const [number, { size }] of manifest ? tablesAround(manifest, start, end) : []) {
      const file = this.pathOf(tableName(number));
      const table = await fs.promises.open(file).catch(() => undefined);
      if (!table) continue;
      const isSound = async (): Promise<boolean> => {
        const { bytesRead } = await table.read(space, 0, size, 0).catch(() => ({ bytesRead: 0 }));
        return bytesRead === size && isSoundTable(space.subarray(0, size));
      };
      try {
        if (size > space.length) space = Buffer.allocUnsafeSlow(2 * size);
        if (!(await isSound()) && !(this.repairTable(number) && (await isSound())))
          throw new YoreError('DAMAGED', `${file} fails its checksum`);
      } finally {
        await table.close();
      }
    }
  }

  /**
   * Repairs the manifest and the logs, which LevelDB reads only as it opens. Throws DAMAGED if the manifest has lost its
   * last edits: LevelDB would take that for a crash, and delete the tables that those edits added.
   */
  repairManifestAndLogs(): void {
    // Listed before the manifest is read, since another process may be opening the database.
    const names = this.names();
    const damaged = names
      .filter((name) => isManifest(name) || isLog(name))
      .filter((name) => this.parity?.repairer.repairFile(inStore(name)) === 'damaged');
    const manifest = this.manifest();
    if (!manifest) return;
    // LevelDB deletes a log only after its manifest has named a later one.
    const logs = names.filter(isLog).map((name) => Number.parseInt(name));
    const isBehind = manifest.log > 0 && logs.length > 0 && logs.every((log) => log > manifest.log);
    if (isBehind || damaged.includes(manifest.name))
      throw new YoreError('DAMAGED', `${this.pathOf(manifest.name)} has lost some of its records`);
  }

  /** For a database that LevelDB has refused: restores `CURRENT` and missing files. Returns whether any was restored. */
  async restoreMissing(): Promise<boolean> {
    const { parity } = this;
    if (!parity || !fs.existsSync(this.path)) return false;
    const covered = parity.catalog.coveredFiles().map((file) => path.basename(file));
    const newest = covered.filter(isManifest).sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
    let restored =
      !this.names().some(isManifest) && newest.length > 0 && parity.repairer.recreate(inStore(newest.at(-1)!));
    if (await this.restoreCurrent()) restored = true;
    for (const number of this.manifest()?.tables.keys() ?? [])
      if (parity.repairer.recreate(inStore(tableName(number)))) restored = true;
    return restored;
  }

  /** Repairs every file as far as parity can. A rebuild would otherwise lose the records of each damaged block. */
  repairAll(): void {
    for (const file of this.coveredFiles('all')) this.parity?.repairer.repairFile(file);
  }

  /** The files of the database that parity covers, or only those of them that are gone. */
  coveredFiles(which: 'all' | 'gone'): string[] {
    const present = new Set(which === 'gone' ? this.names().map(inStore) : []);
    const covered = this.parity?.catalog.coveredFiles() ?? [];
    return covered.filter((file) => file.startsWith(inStore('')) && !present.has(file));
  }

  pathOf(name: string): string {
    return path.join(this.path, name);
  }

  private names(): string[] {
    return fs.existsSync(this.path) ? fs.readdirSync(this.path) : [];
  }

  /** If `CURRENT` is damaged, the only manifest in the folder is the one in use. */
  private manifestName(): string {
    const stated = this.readCurrent()?.trim() ?? '';
    return isManifest(stated) && fs.existsSync(this.pathOf(stated)) ? stated : (this.onlyManifest() ?? stated);
  }

  private onlyManifest(): string | undefined {
    const manifests = this.names().filter(isManifest);
    return manifests.length === 1 ? manifests[0] : undefined;
  }

  /** Returns whether `CURRENT` was damaged and has been written again. */
  private async restoreCurrent(): Promise<boolean> {
    const only = this.onlyManifest();
    if (!this.parity || !only || this.readCurrent() === `${only}\n`) return false;
    await replaceFile(this.disk, this.pathOf(CURRENT), Buffer.from(`${only}\n`));
    await this.disk.syncPath(this.path);
    this.parity.faults.add({ file: inStore(CURRENT), position: 0, repaired: true });
    return true;
  }

  private readCurrent(): string | undefined {
    try {
      return readLimitedSync(this.pathOf(CURRENT), MOST_CURRENT_BYTES).toString('latin1');
    } catch {
      return undefined;
    }
  }
}
