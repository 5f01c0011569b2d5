/** The plain copy as a source for a repair. A file of it replaces damaged bytes only if a digest proves them equal. */
import { createHash } from 'node:crypto';
import { sourcesOf } from '../archive/contents.js';
import { Verifier } from '../archive/verifier.js';
import { codeOf, YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import { TimeSlicer } from '../async/time-slicer.js';
import type { DamagedContent } from '../volume/api/types.js';
import type { PlainSource } from '../volume/check/sources.js';
import type { Name } from '../volume/file-system.js';
import { isFile } from '../volume/modes.js';
import type { Parts } from '../volume/parts.js';
import { joinPath, textOf } from '../volume/paths.js';
import { markOrphans } from './after-repair.js';
import { Folder, type FullStatus, splitPath } from './folder.js';
import { heal } from './repair-content.js';
import { PlainCopy } from './plain-copy.js';
import { type Origin, Records } from './records.js';
import { reasonOf } from './report.js';
import { type Pause, readPlain } from './streams.js';
import { type Found, scan, type Scan } from './scan.js';

const ZEROS = Buffer.alloc(1024 * 1024);

/** A damaged content, and how to know its bytes: by a record of the plain folder, or else by its own SHA-256. */
interface Wanted {
  readonly content: number;
  readonly kind: 'recorded' | 'sha256';
  readonly digest: Buffer;
  readonly hasRecord: boolean;
}

export interface PlainSettings {
  /** Where the store was mounted. It is searched even if the store has lost the record of its plain folder. */
  readonly mountPoint?: string;
  /** A folder that the plain copy may have been moved to. It is searched only if it is that copy. */
  readonly movedTo?: string;
  /** Discard even what a plain copy that is out of reach may hold. */
  readonly offline?: boolean;
}

export class PlainCopySource implements PlainSource<Parts> {
  /** A sentence for the user, if the plain copy or a part of it was out of reach. */
  absence: string | undefined;

  constructor(private readonly settings: PlainSettings) {}

  readonly refetch = async (parts: Parts, damaged: readonly DamagedContent[]): Promise<void> => {
    const records = new Records(parts.store);
    const origin = unlessDamaged(() => records.origin);
    const path = origin ? this.locate(origin) : this.settings.mountPoint;
    if (path === undefined) return;
    const slicer = new TimeSlicer(parts.store);
    const pause: Pause = () => slicer.pause();
    const note = (reason: string): void => {
      parts.store.log(`the plain copy at ${path} could not be used for the repair: ${reason}`);
      if (origin) this.noteAbsence(path, reason);
    };
    let root: Folder | undefined;
    try {
      let found: Scan;
      try {
        found = await scan((root = Folder.open(path)), '', pause);
      } catch (error) {
        return note(reasonOf(error));
      }
      const wanted = await wantedBySize(parts, records, damaged, slicer);
      const hidden = origin && found.obstacles.find((obstacle) => records.get(obstacle.path));
      if (hidden) note(`${textOf(hidden.path)}: ${hidden.reason}`);
      await healFromAll(parts, root, found.top, wanted, pause);
    } finally {
      root?.close();
    }
  };

  keepTrusting({ store }: Parts, begin: () => void): void {
    const records = new Records(store);
    store.transact(() => {
      const isTrusted = records.origin !== undefined && !records.predateRepair;
      begin();
      if (isTrusted) records.amend({ repairs: store.counter('repairs') });
    });
  }

  async beforeDiscarding(parts: Parts, damaged: readonly DamagedContent[]): Promise<void> {
    if (damaged.length === 0) return;
    if (this.absence && !this.settings.offline) {
      const lines = [
        `${this.absence} It may hold what is damaged, so the repair stopped before discarding that.`,
        'Bring it back, or give its new path as the folder, and repair again. To do without it, add --offline.',
      ];
      throw new YoreError('UNREACHABLE', lines.join('\n'));
    }
    const records = new Records(parts.store);
    if (records.origin && !records.predateRepair) {
      records.repair();
      await markOrphans(parts, records, damaged, new TimeSlicer(parts.store));
    }
  }

  async reimport(parts: Parts): Promise<Name[]> {
    const { origin } = new Records(parts.store);
    const path = origin && this.locate(origin);
    if (path === undefined || whyNotAt(path, origin!)) return [];
    const plain = new PlainCopy(path);
    try {
      return await plain.reimport(parts);
    } finally {
      plain.close();
    }
  }

  /** The path of the plain copy. If it is out of reach, that is noted, and this is where it was last seen. */
  private locate(origin: Origin): string {
    const { mountPoint, movedTo } = this.settings;
    const reason = whyNotAt(origin.path, origin);
    if (!reason) return origin.path;
    const moved = [mountPoint, movedTo].find((path) => path !== undefined && !whyNotAt(path, origin));
    if (!moved) this.noteAbsence(origin.path, reason);
    return moved ?? origin.path;
  }

  private noteAbsence(path: string, reason: string): void {
    this.absence ??= `The plain copy at ${path} is out of reach (${reason}).`;
  }
}

/** Undefined if the folder at `path` is the store's plain copy. */
function whyNotAt(path: string, { identity }: Origin): string | undefined {
  let folder: Folder | undefined;
  try {
    folder = Folder.open(path);
    return folder.identity === identity ? undefined : 'another folder or a mount is in its place';
  } catch (error) {
    return reasonOf(error);
  } finally {
    folder?.close();
  }
}

async function healFromAll(
  parts: Parts,
  root: Folder,
  top: Found,
  wanted: Map<number, Set<Wanted>>,
  pause: Pause,
): Promise<void> {
  for (const [file, status] of filesIn('', top)) {
    const candidates = wanted.get(status.size);
    if (!candidates?.size) continue;
    const [above, name] = splitPath(file);
    await root
      .within(above, (folder) => healFrom(parts, folder, name, status, candidates, pause))
      .catch((error: unknown) => {
        // Going on would discard what this file could have repaired.
        if (codeOf(error) === 'ENOSPC') throw error;
        parts.store.log(`${textOf(file)} of the plain copy could not be used for the repair: ${reasonOf(error)}`);
      });
  }
}

function* filesIn(path: Name, { status, children, isOpaque }: Found): Generator<[Name, FullStatus]> {
  if (isFile(status) && !isOpaque) yield [path, status];
  for (const [name, child] of children ?? []) yield* filesIn(joinPath(path, name), child);
}

/** The damaged contents and the damaged ones that they copy from, as far as their bytes can be recognised. */
async function wantedBySize(
  { store, archives }: Parts,
  records: Records,
  damaged: readonly DamagedContent[],
  slicer: TimeSlicer,
): Promise<Map<number, Set<Wanted>>> {
  const bySize = new Map<number, Set<Wanted>>();
  const want = (size: number, wanted: Wanted): unknown => bySize.set(size, (bySize.get(size) ?? new Set()).add(wanted));
  const verifier = new Verifier(archives.contents, slicer);
  const contents = new Set(damaged.map(({ content }) => content));
  for (const content of contents) {
    const found = unlessDamaged(() => store.findContent(content));
    if (!found) continue;
    if (found.tally.digest.length > 0)
      want(found.data.length, { content, kind: 'sha256', digest: found.tally.digest, hasRecord: true });
    for (const source of sourcesOf(found.data)) if (await verifier.problemOf(source)) contents.add(source);
  }
  // The origin may be lost too, so its absence does not show that there are no records to repair.
  if (records.origin || !unlessDamaged(() => [...records.below('')])) records.repair();
  for (const [, { pair, coming }] of records.below('')) {
    for (const { content, plain, digest } of [pair ?? [], coming ?? []].flat())
      if (contents.has(content))
        want(plain.size, { content, kind: 'recorded', digest, hasRecord: !!store.findContent(content) });
    await slicer.pause();
  }
  return bySize;
}

/** Heals the candidates whose bytes a file has, and takes them out of the set. */
async function healFrom(
  parts: Parts,
  folder: Folder,
  name: Name,
  status: FullStatus,
  candidates: Set<Wanted>,
  pause: Pause,
): Promise<void> {
  const hash = [...candidates].some(({ kind }) => kind === 'sha256') ? createHash('sha256') : undefined;
  let hashed = 0;
  const hashHoleUpTo = (end: number): void => {
    for (; hash && hashed < end; hashed += ZEROS.length) hash.update(ZEROS.subarray(0, end - hashed));
  };
  const digest = await readPlain(folder, name, status, pause, (offset, bytes) => {
    hashHoleUpTo(offset);
    hash?.update(bytes);
    hashed = offset + bytes.length;
  });
  hashHoleUpTo(status.size);
  const digests = { recorded: digest, sha256: hash?.digest() };
  const matching = [...candidates].filter((wanted) =>
    digests[wanted.kind]?.subarray(0, wanted.digest.length).equals(wanted.digest),
  );
  const { store, archives } = parts;
  for (const { content, hasRecord } of matching) {
    const isFreed = hasRecord && !store.findContent(content);
    // Healing another content may have repaired this one too, or freed it.
    const isNeeded = !isFreed && (await new Verifier(archives.contents, new TimeSlicer(store)).problemOf(content));
    if (isNeeded && !(await heal(parts, content, { folder, name, status, digest }, pause))) return;
  }
  for (const wanted of matching) candidates.delete(wanted);
}
