/** Evicts old versions until the store is within `local-size`. */
import { codeOf, messageOf } from '../../errors.js';
import type { RemoteCopy, VersionedContent } from '../../volume/api/types.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';
import type { Volume } from '../../volume/volume.js';
import { retryAfterCollection } from '../catalog.js';
import { keyOf, RemoteDamage } from '../format/records.js';
import type { Remotes } from '../remotes.js';
import { RemoteState } from '../state/remote-state.js';
import type { Replica } from '../state/replica.js';
import { ReferenceStore } from '../state/reference-store.js';
import { claimedId, hasCompleteImage, noteReliance, reliesOn } from './claims.js';
import { chunksIn, holesAmong } from './pieces.js';

/** Eviction goes down to this share of `local-size`, so that the next few saves do not start it again. */
const TARGET_SHARE = 0.9;
/** What an eviction frees is only estimated, so it takes a few rounds. */
const MOST_ROUNDS = 8;

type Candidate = VersionedContent & { readonly bytes: number; readonly spareHolds: readonly string[] };

/**
 * Returns how many contents it evicted. A remote that fails is logged, and the next one is tried. `limit` is asked again
 * at each step, since the user may change the setting meanwhile.
 */
export async function evictToSize(
  volume: Volume,
  remotes: Remotes,
  limit = (): number => volume.config.localSize ?? Infinity,
): Promise<number> {
  const { store } = volume;
  const isOver = (): boolean => store.storedBytes() > limit();
  const compact = (): Promise<void> =>
    volume.compact().catch((error: unknown) => {
      if (codeOf(error) !== 'ENOSPC') throw error;
    });
  const [failed, refused] = [new Set<string>(), new Set<string>()];
  let evicted = 0;
  for (let round = 0; round < MOST_ROUNDS && isOver(); round++) {
    const found = await candidatesIn(volume);
    const offers = RemoteState.all(volume)
      .filter((remoteState) => !failed.has(remoteState.url) && hasCompleteImage(remoteState))
      .map((remoteState) => {
        const isFit = (candidate: Candidate): boolean =>
          !refused.has(`${candidate.content} ${remoteState.url}`) && !!claimedId(remoteState, candidate);
        return { remoteState, candidates: found.filter(isFit) };
      });
    const { remoteState, candidates } = offers.find((offer) => offer.candidates.length > 0) ?? {};
    if (!remoteState || !candidates) {
      if (releaseDroppedReferences(volume)) await compact();
      break;
    }
    // Deltas and compression may be all that it takes.
    if (round === 0 && volume.stats().pendingWork > 0) {
      await compact();
      continue;
    }
    const { url } = remoteState;
    const chosen = oldest(candidates, store.storedBytes() - TARGET_SHARE * limit());
    const wasKnown = reliesOn(remoteState);
    try {
      const onRefused = ({ content }: Candidate): void => void refused.add(`${content} ${url}`);
      evicted += await remotes.visit(url, (replica) => evictTo(replica, chosen, limit, onRefused));
      if (!wasKnown && reliesOn(remoteState)) await announce(remoteState, remotes);
    } catch (error) {
      if (codeOf(error) === 'EINTR' || codeOf(error) === 'ECANCELED') throw error;
      failed.add(url);
      store.log(`old versions could not be evicted to ${url}: ${messageOf(error).split('\n')[0]}`);
    }
    await compact();
  }
  return evicted;
}

async function candidatesIn(volume: Volume): Promise<Candidate[]> {
  const holds = new Map<number, string[]>();
  for (const [key, content] of referenceHolds(volume)) if (!holds.get(content)?.push(key)) holds.set(content, [key]);
  return (await volume.evictions.candidates(volume.slicer()))
    .map((candidate) => ({ ...candidate, spareHolds: holds.get(candidate.content) ?? [] }))
    .filter((candidate) => volume.evictions.isOnlyHistory(candidate, candidate.spareHolds));
}

function* referenceHolds(volume: VolumeApi): Generator<[string, number]> {
  for (const remoteState of RemoteState.all(volume)) yield* new ReferenceStore(remoteState).holds();
}

/** Frees the references whose versions retention has dropped. Returns whether there were any. */
function releaseDroppedReferences(volume: VolumeApi): boolean {
  const dropped = [...referenceHolds(volume)].filter(([, content]) => volume.contents.find(content)?.tally.pins === 1);
  for (const [key] of dropped) volume.holds.set(key, undefined);
  return dropped.length > 0;
}

function oldest(candidates: readonly Candidate[], bytes: number): Candidate[] {
  let sum = 0;
  return candidates.filter((candidate) => (sum += candidate.bytes) - candidate.bytes < bytes);
}

/**
 * Reads each candidate back from the remote, and evicts those that are sound there. It runs in the remote's queue, so
 * no push can change this device's image meanwhile.
 */
async function evictTo(
  replica: Replica,
  candidates: readonly Candidate[],
  limit: () => number,
  onRefused: (candidate: Candidate) => void,
): Promise<number> {
  const { remoteState, remote, slicer } = replica;
  const { volume, url } = remoteState;
  await remote.log.confirm(replica);
  const [proven, soundChunks] = [[] as [Candidate, RemoteCopy][], new Set<string>()];
  for (const candidate of hasCompleteImage(remoteState) ? candidates : []) {
    const id = claimedId(remoteState, candidate);
    const length = volume.contents.find(candidate.content)?.data.length;
    if (!id || !length) continue;
    try {
      const holes = await retryAfterCollection(remote, replica, () => readBack(replica, id, length, soundChunks));
      proven.push([candidate, { id, holes, spareHolds: candidate.spareHolds }]);
    } catch (error) {
      if (!(error instanceof RemoteDamage)) throw error;
      onRefused(candidate);
      const advice = "Run 'yore check --remotes --repair'.";
      volume.store.log(
        `a version stays here, since ${url} cannot give it back: ${error.message.split('\n')[0]} ${advice}`,
      );
    }
  }
  // This throws if the device has been retired during the reading, or the remote rolled back.
  await replica.follow();
  await remote.log.confirm(replica);
  let count = 0;
  const evict = (candidate: Candidate, copy: RemoteCopy): void => {
    const ids = RemoteState.all(volume).map((other) => [other, other.idOf(candidate.content)] as const);
    if (limit() === Infinity || !claimedId(remoteState, candidate)) return;
    // This comes first, so that no crash leaves an evicted content that is not accounted for.
    noteReliance(remoteState);
    const evicted = volume.evictions.evict(candidate, copy);
    if (evicted === undefined) return;
    for (const [other, id] of ids) if (id) other.identify(evicted, id);
    count++;
  };
  // Old versions are mostly deltas on newer ones, or else the reverse. Each that goes may leave the next with no users.
  for (const [candidate, copy] of proven) {
    if (volume.contents.find(candidate.content)?.tally.uses === 0) evict(candidate, copy);
    await slicer.pause();
  }
  for (const [candidate, copy] of proven.reverse()) {
    if (volume.contents.isLocal(candidate.content)) evict(candidate, copy);
    await slicer.pause();
  }
  return count;
}

/** Downloads and verifies a blob and all that it rests on. Returns how many of its bytes are holes. */
async function readBack({ reader, slicer }: Replica, id: Buffer, length: number, sound: Set<string>): Promise<number> {
  if (reader.get(id).size !== length) throw new RemoteDamage('Its copy there has another length.');
  const chunks = chunksIn(reader, id);
  for (const chunk of chunks) {
    if (chunk.id.length > 0 && !sound.has(keyOf(chunk.id))) await reader.bytes(chunk.id);
    sound.add(keyOf(chunk.id));
    await slicer.pause();
  }
  return holesAmong(chunks);
}

/**
 * Tells the other devices that this one relies on the remote, which every entry of its own says from now on. If changes
 * wait, that is left to the push that sends them.
 */
async function announce({ subscription, url }: RemoteState, remotes: Remotes): Promise<void> {
  if (subscription.size() > 0) return;
  subscription.add({ kind: 'tags' });
  await remotes.push(url);
}
