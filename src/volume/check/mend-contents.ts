/** The parts of a repair that concern bytes. */
import { EMPTY } from '../../archive/contents.js';
import { viewOf } from '../../archive/overlay.js';
import { Verifier } from '../../archive/verifier.js';
import { bottomOf } from '../../store/minor.js';
import type { Pacer } from '../../store/pacer.js';
import { holding } from '../inodes.js';
import type { Parts } from '../parts.js';
import { miscounted, nodesWith, takeCensus } from './census.js';
import type { DamagedContent, Inspection } from './inspect.js';
import type { LostAndFound, RepairStep } from './lost-and-found.js';

/** Sets every count to the truth. Returns the contents that nothing refers to. */
export async function recount(parts: Parts, pacer: Pacer): Promise<number[]> {
  const census = await takeCensus(parts, pacer);
  const { pins, uses } = census;
  for (const node of miscounted(parts, census)) {
    parts.archives.contents.annotate(node, { pins: pins.get(node) ?? 0, uses: uses.get(node) ?? 0 });
  }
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
  pacer: Pacer,
): Promise<void> {
  const { store, archives } = parts;
  const { contents } = archives;
  const named = (await nodesWith(parts)).map((node) => bottomOf(contents.get(node).data));
  const segments = await store.segments.strays(named);
  const verifier = new Verifier(contents, pacer);
  for (const node of [...strays, ...segments.map((data) => contents.add(data))]) {
    if (node === EMPTY) continue;
    contents.pin(node);
    if (await verifier.problemOf(node))
      steps.push({
        action: 'discarded',
        path: '',
        detail: `${contents.length(node)} damaged bytes that nothing referred to`,
      });
    else
      steps.push({
        action: 'salvaged',
        path: lostAndFound.add(`#${node}`, node),
        detail: 'stored bytes whose name is not known',
      });
    contents.unpin(node);
  }
}

/** Keeps what can be read of each damaged content, and then takes it out of its files and histories. */
export async function dropDamaged(
  parts: Parts,
  inspection: Inspection,
  lostAndFound: LostAndFound,
  steps: RepairStep[],
): Promise<void> {
  const { store, archives } = parts;
  const salvaged = new Set<number>();
  for (const { damage, content } of inspection.damagedContents) {
    if (salvaged.has(content)) continue;
    salvaged.add(content);
    const pieces = await inspection.verifier.salvage(content);
    const lost = pieces.reduce((sum, piece) => sum + (piece.node === EMPTY ? piece.length : 0), 0);
    if (pieces.every((piece) => piece.node === EMPTY)) continue;
    const { path, version } = damage;
    const label = `${path}.${version ? `version-${version}` : 'current'}.partial`;
    const copy = store.transact(() =>
      lostAndFound.add(label, archives.contents.add(viewOf(archives.contents, pieces))),
    );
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
}

/** Takes a file back to its latest sound version, or deletes it if it has none. */
function revert(
  { store, inodes, ledgers, archives, namespace, saves }: Parts,
  { damage, holder, content }: DamagedContent,
  steps: RepairStep[],
): void {
  // A file with several names is reported under each.
  if (inodes.find(holder)?.content !== content) return;
  const places = inodes.places(holder);
  const archive = places
    .map(({ folder, name }) => ledgers.state(ledgers.of(folder), name))
    .find((state) => !state.gone)?.archive;
  // A file's content may not rest on a replay.
  const latest = archive
    ? [...archives.versions(archive)].findLast(([, version]) => !archives.contents.isByOperation(version.content))
    : undefined;
  store.transact(() => {
    if (latest) {
      const sound = latest[1].content;
      inodes.update(holder, holding(sound, archives.contents.get(sound)));
      archives.contents.pin(sound);
      return archives.contents.unpin(content);
    }
    for (const place of places) namespace.remove(place, 'other', 'yore');
    saves.remove(holder);
  });
  const { path, problem } = damage;
  steps.push(
    latest
      ? { action: 'reverted', path, detail: `to version ${latest[0]}, the latest that is sound` }
      : { action: 'discarded', path, detail: problem },
  );
}
