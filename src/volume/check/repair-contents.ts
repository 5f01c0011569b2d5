/** The parts of a repair that concern bytes. */
import type { NumberedVersion } from '../../archive/archives.js';
import { STRAYS, EMPTY } from '../../archive/contents.js';
import { viewOf } from '../../archive/views/overlay.js';
import { Verifier } from '../../archive/verifier.js';
import { bottomOf } from '../../store/minor.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { RAW } from '../../store/schema.js';
import { now } from '../../os/clock.js';
import { OPERATION_HOLDS } from '../records/operations.js';
import type { Parts } from '../parts.js';
import { loggedSaveKey } from '../records/well-known-nodes.js';
import { miscounted, nodesWith, takeCensus } from './census.js';
import type { DamagedContent, Inspection } from './inspect.js';
import type { LossList } from './losses.js';
import type { LostAndFound, RepairStep } from './lost-and-found.js';
import { holdingVersion } from './repair-files.js';
import { markLoss, REPAIRER } from './repair-marks.js';

/** Corrects every reference count and total. Returns the contents that nothing refers to. */
export async function recount(parts: Parts, slicer: TimeSlicer): Promise<number[]> {
  const census = await takeCensus(parts, slicer);
  const { pins, uses } = census;
  for (const node of miscounted(parts, census)) {
    parts.archives.contents.annotate(node, { pins: pins.get(node) ?? 0, uses: uses.get(node) ?? 0 });
  }
  // The repair may have lost the versions of an evicted content that a file still holds.
  if (census.totals.evictedBytes > 0) parts.store.setCounter(STRAYS, 1);
  for (const [name, total] of Object.entries(census.totals))
    parts.store.setCounter(name, Math.min(total, Number.MAX_SAFE_INTEGER));
  return census.contents.filter((node) => !pins.has(node) && !uses.has(node));
}

/** Makes files in lost+found of the contents and segments that nothing refers to. */
export async function adoptBytes(
  parts: Parts,
  strays: number[],
  lostAndFound: LostAndFound,
  steps: RepairStep[],
  losses: LossList,
  slicer: TimeSlicer,
): Promise<void> {
  const { store, archives } = parts;
  const { contents } = archives;
  const named = (await nodesWith(parts)).map((node) => bottomOf(contents.get(node).data));
  const segments = await store.segments.strays(named);
  const verifier = new Verifier(contents, slicer);
  for (const node of [...strays, ...segments.map((data) => contents.add(data))]) {
    if (node === EMPTY) continue;
    contents.pin(node);
    if (await verifier.problemOf(node)) {
      const detail = `${contents.length(node)} damaged bytes that nothing referred to`;
      losses.add({ kind: 'unknown', path: '', detail: `${detail} (#${node})` });
      losses.sync();
      steps.push({ action: 'discarded', path: '', detail });
    } else
      steps.push({
        action: 'salvaged',
        path: lostAndFound.add(`#${node}`, () => node),
        detail: 'stored bytes whose name is not known',
      });
    contents.unpin(node);
  }
}

/** Copies the readable parts of each damaged content to lost+found, and removes the content from files and archives. */
export async function dropDamaged(
  parts: Parts,
  inspection: Inspection,
  lostAndFound: LostAndFound,
  steps: RepairStep[],
  losses: LossList,
): Promise<void> {
  const { store, archives, inodes } = parts;
  for (const { damage, holder, content } of inspection.damagedContents) {
    const { kind, path, version, problem } = damage;
    const bytes =
      store.findContent(content)?.data.length ?? (kind === 'file' ? inodes.get(holder).size || undefined : undefined);
    losses.add({ kind: kind === 'file' ? 'file' : 'version', path, version, bytes, detail: problem });
    if (kind === 'file' && !store.findContent(content)) losses.noteSizeAndTime(path, inodes.get(holder));
    if (kind === 'file' && inodes.get(holder).writeLog)
      losses.add({ kind: 'unknown', path, detail: 'its last saves were edits of the damaged content' });
  }
  losses.sync();
  const salvaged = new Set<number>();
  for (const { damage, content } of inspection.damagedContents) {
    if (salvaged.has(content)) continue;
    salvaged.add(content);
    const pieces = await inspection.verifier.salvage(content);
    const lost = pieces.reduce((sum, piece) => sum + (piece.node === EMPTY ? piece.length : 0), 0);
    if (pieces.every((piece) => piece.node === EMPTY)) continue;
    const { path, version } = damage;
    const label = `${path}.${version ? `version-${version}` : 'current'}.partial`;
    const copy = lostAndFound.add(label, () => archives.contents.add(viewOf(archives.contents, pieces)));
    steps.push({
      action: 'salvaged',
      path: copy,
      detail: `what could be read, with zeros for ${lost} bytes that could not`,
    });
  }
  for (const { damage, holder } of inspection.damagedContents) {
    if (damage.version === undefined) continue;
    archives.remove(holder, damage.version);
    steps.push({ action: 'discarded', path: damage.path, version: damage.version, detail: damage.problem });
  }
  for (const found of inspection.damagedContents) if (found.damage.kind === 'file') revert(parts, found, steps);
  // A pull reuses any content that is still pinned, so a damaged one that sync holds would come back as the file.
  for (const [key, content] of [...parts.holds.entries()])
    if (!key.startsWith(OPERATION_HOLDS) && (await inspection.verifier.problemOf(content)))
      parts.holds.set(key, undefined);
}

/** The version that can stand in for a file's damaged content. The damaged versions must be gone already. */
function substituteVersion({ inodes, nameLogs, archives }: Parts, ino: number): NumberedVersion | undefined {
  const archive = inodes
    .direntsOf(ino)
    .map(({ folder, name }) => nameLogs.state(nameLogs.of(folder), name))
    .find((state) => !state.gone)?.archive;
  // A live file's content must not need a replay. Many programs save a file empty before they fill it.
  const isFit = ([, { content }]: NumberedVersion): boolean =>
    content !== EMPTY && !archives.contents.isByOperation(content);
  return archive ? [...archives.versions(archive)].findLast(isFit) : undefined;
}

/**
 * Takes a file back to its latest sound version, or deletes it if it has none. This bypasses `TreeEditor`, which would
 * first make a version of the damaged content, and refuses a file whose logged saves could not be played.
 */
function revert(parts: Parts, { damage, holder, content }: DamagedContent, steps: RepairStep[]): void {
  const { store, inodes, archives, namespace, saves } = parts;
  const inode = inodes.find(holder);
  // A file with several names is reported under each.
  if (inode?.content !== content) return;
  const dirents = inodes.direntsOf(holder);
  const latest = substituteVersion(parts, holder);
  saves.drop(holder);
  store.transact(() => {
    // Logged saves that were played on another version would make a file that never existed.
    for (let index = 0; inode.writeLog && store.get(loggedSaveKey(inode.writeLog, index), RAW); index++)
      store.delete(loggedSaveKey(inode.writeLog, index));
    if (latest) {
      inodes.update(holder, { ...holdingVersion(parts, latest[1]), ctime: now(), writeLog: 0, unversioned: true });
      archives.contents.pin(latest[1].content);
      archives.contents.unpin(content);
      saves.saveCommitted(holder, REPAIRER);
    } else {
      for (const dirent of dirents) namespace.remove(dirent, 'other', { program: REPAIRER });
      saves.remove(holder);
    }
    for (const dirent of dirents) markLoss(parts, dirent);
  });
  const { path, problem } = damage;
  steps.push(
    latest
      ? { action: 'reverted', path, detail: `to version ${latest[0]}, the latest that is sound` }
      : { action: 'discarded', path, detail: problem },
  );
}
