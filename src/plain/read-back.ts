import fs from 'node:fs';
import { join } from 'node:path';
import { EMPTY, sourcesOf } from '../archive/contents.js';
import { Verifier } from '../archive/verifier.js';
import { isUnreadable } from '../store/damage.js';
import { codeOf, YoreError } from '../errors.js';
import { DATABASE_FOLDER, FILES_FOLDER } from '../store/layout.js';
import { bottomOf } from '../store/minor.js';
import { TimeSlicer } from '../async/time-slicer.js';
import type { Name } from '../volume/file-system.js';
import { isFile } from '../volume/modes.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { isAccountedFor, isInHistory } from './after-repair.js';
import { dropFromPageCache } from '../os/file-calls.js';
import type { Folder } from './folder.js';
import { repairContent } from './repair-content.js';
import { hasLostCounterpart, type Baseline, type Records } from './records.js';
import { PathList } from './report.js';
import { isHeld, type Pause, readContent } from './streams.js';

/**
 * Proves that the store can read back the bytes of a plain file, before a write-back deletes or replaces that file.
 * Where it cannot, the plain file may be the only good copy, so the store's content is repaired from it.
 */
export class ReadBack {
  readonly repaired = new PathList(
    "The store's copy of these was damaged, and has been repaired from the plain folder. Run 'yore check' for the rest:",
  );
  private readonly proven = new Set<number>([EMPTY]);
  /** The contents whose segment files have been dropped from the page cache, and those files. */
  private readonly uncached = { contents: new Set<number>(), files: new Set<number>() };
  private prepared: Promise<void> | undefined;

  constructor(
    private readonly volume: VolumeApi,
    private readonly records: Records,
    private readonly pause: Pause,
  ) {}

  /** Throws unless the plain file that `baseline` describes can be deleted without a loss. */
  async ensure(folder: Folder, name: Name, path: Name, baseline: Baseline): Promise<void> {
    const status = folder.status(name);
    if (!status) return;
    await (this.prepared ??= this.prepare());
    if (hasLostCounterpart(baseline) || (this.records.predateRepair && !isAccountedFor(this.volume, path, baseline)))
      throw new YoreError('DAMAGED', 'it may be the only copy of what a repair lost');
    if (this.proven.has(baseline.content) || !isFile(status)) return;
    const { store, contents } = this.volume;
    // A replay can fail and a remote can be lost, now or later, so a content that is not local gets its bytes too.
    const wasLocal = contents.isLocal(baseline.content);
    if (!wasLocal || !(await this.isSafe(path, baseline))) {
      if (
        !(await repairContent(
          this.volume,
          baseline.content,
          { folder, name, status, digest: baseline.digest },
          this.pause,
        ))
      )
        throw new YoreError('DAMAGED', "the store's copy of it is damaged, and it has changed too");
      await store.sync();
      this.dropCaches();
      if (!(await this.isSafe(path, baseline))) throw new YoreError('DAMAGED', "the store's copy of it is damaged");
      if (wasLocal) this.repaired.add(path);
    }
    this.proven.add(baseline.content);
  }

  /** Verifies the database on the disk, since a content cannot be read without the records that lead to it. */
  private async prepare(): Promise<void> {
    const { store } = this.volume;
    const database = join(store.folder, DATABASE_FOLDER);
    await store.sync();
    for (const name of fs.readdirSync(database)) if (name.endsWith('.ldb')) dropFromPageCache(join(database, name));
    await store.verifyTables();
    this.dropCaches();
  }

  private dropCaches(): void {
    this.volume.store.dropCaches();
    this.uncached.contents.clear();
    this.uncached.files.clear();
  }

  /** Whether the content reads back as the plain file's bytes, or is no longer wanted by any file or version. */
  private async isSafe(path: Name, baseline: Baseline): Promise<boolean> {
    const { store, contents, trees } = this.volume;
    if (!contents.find(baseline.content)) {
      // A content is freed only once nothing refers to it.
      if (
        trees.findInode(baseline.ino)?.content !== baseline.content &&
        !isInHistory(this.volume, path, baseline.content)
      )
        return true;
      throw new YoreError('DAMAGED', "the store's record of it is missing");
    }
    try {
      this.uncache(baseline.content);
      if (isHeld(contents, baseline.content))
        return baseline.digest.equals(await readContent(contents, baseline.content, this.pause));
      // An unpinned content still matters as far as later saves copy from it.
      const problem = await new Verifier(contents, new TimeSlicer(store)).problemOf(baseline.content);
      return !problem || !contents.find(baseline.content);
    } catch (error) {
      // Retention has dropped the content during the reading.
      if (codeOf(error) === 'ESTALE') return true;
      if (isUnreadable(error) || codeOf(error) === 'BAD_DELTA') return false;
      throw error;
    }
  }

  /** Drops a content's segment files from the page cache, so that the next read tests the disk. */
  private uncache(content: number): void {
    const { store } = this.volume;
    const { contents, files } = this.uncached;
    const pending = [content];
    for (let node = pending.pop(); node !== undefined; node = pending.pop()) {
      const data = contents.has(node) ? undefined : this.volume.contents.find(node)?.data;
      if (!data) continue;
      contents.add(node);
      for (const source of sourcesOf(data)) pending.push(source);
      const { file } = bottomOf(data);
      if (!file || files.has(file)) continue;
      files.add(file);
      dropFromPageCache(join(store.folder, FILES_FOLDER, String(file)));
    }
  }
}
