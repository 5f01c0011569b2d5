/** The plain copy as a source for a repair. A file of it replaces damaged bytes only if a digest proves them equal. */
import { createHash } from 'node:crypto';
import { sourcesOf } from '../archive/contents.js';
import { Verifier } from '../archive/verifier.js';
import { codeOf } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import { Pacer } from '../store/pacer.js';
import type { DamagedContent } from '../volume/check/inspect.js';
import type { Sources } from '../volume/check/sources.js';
import type { Name } from '../volume/file-system.js';
import { isFile } from '../volume/modes.js';
import type { Parts } from '../volume/parts.js';
import { joinPath, textOf } from '../volume/paths.js';
import { Folder, type FullStatus, splitPath } from './folder.js';
import { heal } from './heal.js';
import { PlainCopy } from './plain-copy.js';
import { Records } from './records.js';
import { reasonOf } from './report.js';
import { type Pause, readPlain } from './streams.js';
import { type Found, survey } from './survey.js';

const ZEROS = Buffer.alloc(1024 * 1024);

/** A damaged content, and how to know its bytes: by a record of the plain folder, or else by its own SHA-256. */
interface Wanted {
  readonly content: number;
  readonly kind: 'recorded' | 'sha256';
  readonly digest: Buffer;
  readonly hasRecord: boolean;
}

/** `mountPoint` is searched if the store has lost the record of where its plain folder is. */
export function plainCopySource(mountPoint?: string): Sources['plainCopy'] {
  return { refetch: (parts, damaged) => refetch(parts, damaged, mountPoint), reimport };
}

/** Undefined, with a line in the log, if the folder is out of reach. */
function ifReachable<T>({ store }: Parts, path: string, open: () => T): T | undefined {
  try {
    return open();
  } catch (error) {
    store.log(`the plain copy at ${path} could not be used for the repair: ${reasonOf(error)}`);
    return undefined;
  }
}

async function reimport(parts: Parts): Promise<Name[]> {
  const path = new Records(parts.store).origin?.path;
  const plain = path === undefined ? undefined : ifReachable(parts, path, () => new PlainCopy(path));
  try {
    return (await plain?.reimport(parts)) ?? [];
  } finally {
    plain?.close();
  }
}

async function refetch(parts: Parts, damaged: readonly DamagedContent[], mountPoint?: string): Promise<void> {
  const records = new Records(parts.store);
  const path = unlessDamaged(() => records.origin?.path) ?? mountPoint;
  const root = path === undefined ? undefined : ifReachable(parts, path, () => Folder.open(path));
  if (!root) return;
  try {
    const pacer = new Pacer(parts.store);
    const pause: Pause = () => pacer.pause();
    const wanted = await wantedBySize(parts, records, damaged, pacer);
    const found = await survey(root, '', pause).catch((error: unknown) => {
      parts.store.log(`the plain copy at ${path} could not be listed: ${reasonOf(error)}`);
    });
    for (const [file, status] of found ? filesIn('', found.top) : []) {
      const candidates = wanted.get(status.size);
      if (!candidates?.size) continue;
      const [above, name] = splitPath(file);
      await root
        .within(above, (folder) => healFrom(parts, folder, name, status, candidates, pause))
        .catch((error: unknown) => {
          // Going on would discard what this file could have mended.
          if (codeOf(error) === 'ENOSPC') throw error;
          parts.store.log(`${textOf(file)} of the plain copy could not be used for the repair: ${reasonOf(error)}`);
        });
    }
  } finally {
    root.close();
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
  pacer: Pacer,
): Promise<Map<number, Set<Wanted>>> {
  const bySize = new Map<number, Set<Wanted>>();
  const want = (size: number, wanted: Wanted): unknown => bySize.set(size, (bySize.get(size) ?? new Set()).add(wanted));
  const verifier = new Verifier(archives.contents, pacer);
  const contents = new Set(damaged.map(({ content }) => content));
  for (const content of contents) {
    const found = unlessDamaged(() => store.findContent(content));
    if (!found) continue;
    if (found.tally.digest.length > 0)
      want(found.data.length, { content, kind: 'sha256', digest: found.tally.digest, hasRecord: true });
    for (const source of sourcesOf(found.data)) if (await verifier.problemOf(source)) contents.add(source);
  }
  // The origin may be lost too, so its absence does not show that there are no records to mend.
  if (records.origin || !unlessDamaged(() => [...records.below('')])) records.mend();
  for (const [, { pair, coming }] of records.below('')) {
    for (const { content, plain, digest } of [pair ?? [], coming ?? []].flat())
      if (contents.has(content))
        want(plain.size, { content, kind: 'recorded', digest, hasRecord: !!store.findContent(content) });
    await pacer.pause();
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
    // Healing another content may have mended this one too, or freed it.
    const isNeeded = !isFreed && (await new Verifier(archives.contents, new Pacer(store)).problemOf(content));
    if (isNeeded && !(await heal(parts, content, { folder, name, status, digest }, pause))) return;
  }
  for (const wanted of matching) candidates.delete(wanted);
}
