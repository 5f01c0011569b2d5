/** The plain copy as a source for a repair. A file of it replaces damaged bytes only if a digest proves them equal. */
import { createHash } from 'node:crypto';
import { sourcesOf } from '../archive/contents.js';
import { Verifier } from '../archive/verifier.js';
import { codeOf, YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import { TimeSlicer } from '../async/time-slicer.js';
import type { DamagedContent } from '../volume/api/types.js';
import type { PlainSource } from '../volume/api/repair.js';
import type { Name } from '../volume/file-system.js';
import { isFile } from '../volume/modes.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { textOf } from '../volume/paths.js';
import { markLostCounterparts } from './after-repair.js';
import { Folder, type FullStatus, splitPath } from './folder.js';
import { repairContent } from './repair-content.js';
import { PlainCopy } from './plain-copy.js';
import { type Origin, Records } from './records.js';
import { reasonOf } from './report.js';
import { type Pause, readPlain } from './streams.js';
import { type Found, scan, type Scan, walkFound } from './scan.js';

const ZEROS = Buffer.alloc(1024 * 1024);

/** A damaged content, and how to recognise its bytes: by the digest in a baseline, or else by its own SHA-256. */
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
  /** Discard damaged contents even if the plain copy, which may hold them, is out of reach. */
  readonly offline?: boolean;
}

export class PlainCopySource implements PlainSource {
  /** A sentence for the user, if the plain copy or a part of it was out of reach. */
  absence: string | undefined;

  constructor(private readonly settings: PlainSettings) {}

  readonly refetch = async (volume: VolumeApi, damaged: readonly DamagedContent[]): Promise<void> => {
    const records = new Records(volume);
    const origin = unlessDamaged(() => records.origin);
    const path = origin ? this.locate(origin) : this.settings.mountPoint;
    if (path === undefined) return;
    const slicer = new TimeSlicer(volume.store);
    const pause: Pause = () => slicer.pause();
    const note = (reason: string): void => {
      volume.store.log(`the plain copy at ${path} could not be used for the repair: ${reason}`);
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
      const wanted = await wantedBySize(volume, records, damaged, slicer);
      const hidden = origin && found.obstacles.find((obstacle) => records.get(obstacle.path));
      if (hidden) note(`${textOf(hidden.path)}: ${hidden.reason}`);
      await repairFromFiles(volume, root, found.top, wanted, pause);
    } finally {
      root?.close();
    }
  };

  keepTrusting(volume: VolumeApi, begin: () => void): void {
    const records = new Records(volume);
    records.transact(() => {
      const isTrusted = records.origin !== undefined && !records.predateRepair;
      begin();
      if (isTrusted) records.amend({ repairs: volume.repairCount });
    });
  }

  async beforeDiscarding(volume: VolumeApi, damaged: readonly DamagedContent[]): Promise<void> {
    if (damaged.length === 0) return;
    if (this.absence && !this.settings.offline) {
      const lines = [
        `${this.absence} It may hold what is damaged, so the repair stopped before discarding that.`,
        'Bring it back, or give its new path as the folder, and repair again. To do without it, add --offline.',
      ];
      throw new YoreError('UNREACHABLE', lines.join('\n'));
    }
    const records = new Records(volume);
    if (records.origin && !records.predateRepair) {
      records.repair();
      await markLostCounterparts(volume, records, damaged, new TimeSlicer(volume.store));
    }
  }

  async reimport(volume: VolumeApi): Promise<Name[]> {
    const { origin } = new Records(volume);
    const path = origin && this.locate(origin);
    if (path === undefined || whyNotAt(path, origin!)) return [];
    const plain = new PlainCopy(path);
    try {
      return await plain.reimport(volume);
    } finally {
      plain.close();
    }
  }

  /** The path of the plain copy. If it is out of reach, this sets `absence` and returns its last known path. */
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

/** Why the plain copy is not at `path`, or undefined if it is. */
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

async function repairFromFiles(
  volume: VolumeApi,
  root: Folder,
  top: Found,
  wanted: Map<number, Set<Wanted>>,
  pause: Pause,
): Promise<void> {
  for await (const { path: file, node } of walkFound(top, pause)) {
    const { status } = node;
    const candidates = isFile(status) && !node.isOpaque ? wanted.get(status.size) : undefined;
    if (!candidates?.size) continue;
    const [above, name] = splitPath(file);
    await root
      .within(above, (folder) => repairFromFile(volume, folder, name, status, candidates, pause))
      .catch((error: unknown) => {
        // Going on would discard what this file could have repaired.
        if (codeOf(error) === 'ENOSPC') throw error;
        volume.store.log(`${textOf(file)} of the plain copy could not be used for the repair: ${reasonOf(error)}`);
      });
  }
}

/** Groups by size the damaged contents, and the damaged ones that they copy from, whose bytes can be recognised. */
async function wantedBySize(
  { contents }: VolumeApi,
  records: Records,
  damaged: readonly DamagedContent[],
  slicer: TimeSlicer,
): Promise<Map<number, Set<Wanted>>> {
  const bySize = new Map<number, Set<Wanted>>();
  const want = (size: number, wanted: Wanted): unknown => bySize.set(size, (bySize.get(size) ?? new Set()).add(wanted));
  const verifier = new Verifier(contents, slicer);
  const nodes = new Set(damaged.map(({ content }) => content));
  for (const content of nodes) {
    const found = unlessDamaged(() => contents.find(content));
    if (!found) continue;
    if (found.tally.digest.length > 0)
      want(found.data.length, { content, kind: 'sha256', digest: found.tally.digest, hasRecord: true });
    for (const source of sourcesOf(found.data)) if (await verifier.problemOf(source)) nodes.add(source);
  }
  // The origin may be lost too, so its absence does not show that there are no records to repair.
  if (records.origin || !unlessDamaged(() => [...records.below('')])) records.repair();
  for (const [, { baseline, coming }] of records.below('')) {
    for (const { content, plain, digest } of [baseline ?? [], coming ?? []].flat())
      if (nodes.has(content))
        want(plain.size, { content, kind: 'recorded', digest, hasRecord: !!contents.find(content) });
    await slicer.pause();
  }
  return bySize;
}

/** Repairs the candidates whose bytes one plain file has, and removes them from the set. */
async function repairFromFile(
  volume: VolumeApi,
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
  const { store, contents } = volume;
  for (const { content, hasRecord } of matching) {
    const isFreed = hasRecord && !contents.find(content);
    // Repairing another content may have repaired this one too, or freed it.
    const isNeeded = !isFreed && (await new Verifier(contents, new TimeSlicer(store)).problemOf(content));
    if (isNeeded && !(await repairContent(volume, content, { folder, name, status, digest }, pause))) return;
  }
  for (const wanted of matching) candidates.delete(wanted);
}
