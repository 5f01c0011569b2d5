/** Each acknowledged save can be read back: among its path's versions, at its tag, and by its time. */
import { codeOf } from '../../../src/errors.js';
import { unlessDamaged } from '../../../src/store/damage.js';
import type { Device } from '../device.js';
import type { Files } from '../files.js';
import type { Save } from '../model.js';
import { ABSENT, type State, stateOf } from '../tree.js';
import { Violation } from '../violation.js';
import type { Volume } from '../../../src/volume/volume.js';
import { checkVersionsAreKnown } from './known-contents.js';
import { applyRetention } from './retention.js';

interface Version {
  readonly number: number;
  readonly bytes: Buffer;
  readonly state: State;
}

function versionsOf(volume: Volume, path: string): Version[] {
  const { history, contents } = volume;
  try {
    return history.versions(path).flatMap(({ number }) => {
      const { content } = history.version(path, { version: number });
      // A pulled version can be lost before it is claimed. If the model is owed it, it is missed all the same.
      const bytes = contents.isEvicted(content)
        ? unlessDamaged(() => contents.bytes(content))
        : contents.bytes(content);
      return bytes ? [{ number, bytes, state: stateOf(bytes) }] : [];
    });
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    throw error;
  }
}

function stateThen(files: Files, moment: string, path: string): State {
  const ino = files.find(`.versions/@${moment}/${path}`);
  return ino ? stateOf(files.read(ino)) : ABSENT;
}

/** A time that a wrong clock has shown too names two moments, and nothing can tell which is meant. */
export function canBeFoundByTime({ clock, wrongTimes }: Device, { time }: Save): boolean {
  return time !== undefined && clock.offsetMs === 0 && !wrongTimes.some(({ from, to }) => from <= time && time <= to);
}

/** Returns the number of the version that holds each save. */
export function findSaves(volume: Volume, saves: readonly Save[], invariant: string): number[] {
  const versions = new Map<string, Version[]>();
  return saves.map(({ path, state, prefix }) => {
    const all = versions.get(path) ?? versions.set(path, versionsOf(volume, path)).get(path)!;
    const found = all.filter(
      (version) => version.state === state || prefix?.equals(version.bytes.subarray(0, prefix.length)),
    );
    if (found.length > 0) return found.length === 1 ? found[0]!.number : NaN;
    const listed = all.map((version) => `${version.number}: ${version.state}`).join(', ') || 'none';
    throw new Violation(invariant, `${path} has lost ${state}. Its versions: ${listed}`);
  });
}

export function checkHistory(device: Device): void {
  const { model, volume, files } = device;
  applyRetention(device);
  device.look(() => {
    const due = model.saves.filter(({ isPending, tag }) => !isPending && !tag);
    findSaves(volume, due, 'saves are kept').forEach((number, i) => (due[i]!.version = number || undefined));
    for (const save of model.saves) {
      const { path, state, tag, time } = save;
      const moment = tag ?? (canBeFoundByTime(device, save) && new Date(time!).toISOString());
      const found = moment ? stateThen(files, moment, path) : state;
      if (found === state) continue;
      const invariant = tag ? 'tags keep their moment' : 'saves are found by their time';
      throw new Violation(invariant, `${path} at ${moment} is ${found}, and should be ${state}`);
    }
  });
  checkVersionsAreKnown(device);
}
