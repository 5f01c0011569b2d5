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
import type { Parts } from '../volume/parts.js';
import { isAccountedFor, isInHistory } from './after-repair.js';
import { dropFromPageCache } from '../os/file-calls.js';
import type { Folder } from './folder.js';
import { heal } from './repair-content.js';
import { isOrphan, type Pair, type Records } from './records.js';
import { PathList } from './report.js';
import { isHeld, type Pause, readContent } from './streams.js';

/**
 * Proves that the store can give back what a plain file holds, before a write-back deletes or replaces that file. Where
 * it cannot, the plain file may be the only good copy, so the store gets the bytes again from it.
 */
export class ReadBack {
  readonly healed = new PathList(
    "The store's copy of these was damaged, and has been mended from the plain folder. Run 'yore check' for the rest:",
  );
  private readonly proven = new Set<number>([EMPTY]);
  /** The contents whose segment files have been dropped from the page cache, and those files. */
  private readonly uncached = { contents: new Set<number>(), files: new Set<number>() };
  private prepared: Promise<void> | undefined;

  constructor(
    private readonly parts: Parts,
    private readonly records: Records,
    private readonly pause: Pause,
  ) {}

  /** Throws unless the plain file that `pair` describes can go without a loss. */
  async ensure(folder: Folder, name: Name, path: Name, pair: Pair): Promise<void> {
    const status = folder.status(name);
    if (!status) return;
    await (this.prepared ??= this.prepare());
    if (isOrphan(pair) || (this.records.predateRepair && !isAccountedFor(this.parts, path, pair)))
      throw new YoreError('DAMAGED', 'it may be the only copy of what a repair lost');
    if (this.proven.has(pair.content) || !isFile(status)) return;
    const { store, archives } = this.parts;
    // A replay can fail on this machine, now or later, so a content that rests on one gets its bytes too.
    const isByOperation = archives.contents.isByOperation(pair.content);
    if (isByOperation || !(await this.isSafe(path, pair))) {
      if (!(await heal(this.parts, pair.content, { folder, name, status, digest: pair.digest }, this.pause)))
        throw new YoreError('DAMAGED', "the store's copy of it is damaged, and it has changed too");
      await store.sync();
      this.dropCaches();
      if (!(await this.isSafe(path, pair))) throw new YoreError('DAMAGED', "the store's copy of it is damaged");
      if (!isByOperation) this.healed.add(path);
    }
    this.proven.add(pair.content);
  }

  /** The records that lead to a content are part of its copy, so the database must be sound on the disk too. */
  private async prepare(): Promise<void> {
    const { store } = this.parts;
    const database = join(store.folder, DATABASE_FOLDER);
    await store.sync();
    for (const name of fs.readdirSync(database)) if (name.endsWith('.ldb')) dropFromPageCache(join(database, name));
    await store.verifyTables();
    this.dropCaches();
  }

  private dropCaches(): void {
    this.parts.store.dropCaches();
    this.uncached.contents.clear();
    this.uncached.files.clear();
  }

  /** Whether the content reads back as the plain file's bytes, or the user has given it up. */
  private async isSafe(path: Name, pair: Pair): Promise<boolean> {
    const { store, archives, inodes } = this.parts;
    const { contents } = archives;
    if (!store.findContent(pair.content)) {
      // A content is freed only once nothing refers to it.
      if (inodes.find(pair.ino)?.content !== pair.content && !isInHistory(this.parts, path, pair.content)) return true;
      throw new YoreError('DAMAGED', "the store's record of it is missing");
    }
    try {
      this.uncache(pair.content);
      if (isHeld(contents, pair.content))
        return pair.digest.equals(await readContent(contents, pair.content, this.pause));
      // A content that was given up still matters as far as later saves copy from it.
      const problem = await new Verifier(contents, new TimeSlicer(store)).problemOf(pair.content);
      return !problem || !store.findContent(pair.content);
    } catch (error) {
      // Retention has dropped it during the reading.
      if (codeOf(error) === 'ESTALE') return true;
      if (isUnreadable(error) || codeOf(error) === 'BAD_DELTA') return false;
      throw error;
    }
  }

  /** Has the kernel forget the files that a content is read from, so that the next read tests the disk. */
  private uncache(content: number): void {
    const { store } = this.parts;
    const { contents, files } = this.uncached;
    const pending = [content];
    for (let node = pending.pop(); node !== undefined; node = pending.pop()) {
      const data = contents.has(node) ? undefined : store.findContent(node)?.data;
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
