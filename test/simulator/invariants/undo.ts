/** An undo leaves what the other writer alone would have made. Where the two collide, it changes nothing and says so. */
import { isDeepStrictEqual } from 'node:util';
import type { UndoReport } from '../../../src/volume/api/undo.js';
import type { Device } from '../device.js';
import type { Save } from '../model.js';
import { isWithin } from '../tree.js';
import { type Listing, listingOf } from '../two-writers/layout.js';
import { Violation } from '../violation.js';

export interface Undoable {
  readonly job: number;
  /** Names the same changes in another way. */
  readonly byProgram?: { readonly program: string; readonly since: string };
  /** The folder as the job and the other writer left it, and as it must be after the undo. */
  readonly before: Listing;
  readonly after: Listing;
  /** The names of the files that must be reported. */
  readonly collisions: readonly string[];
  /** Lines that the other writer wrote, and that no undo may take away. */
  readonly keptLines: readonly string[];
  /** The history that the undo may need. */
  readonly saves: readonly Save[];
}

export const workFolderOf = ({ name }: Device) => `work-${name}`;

const nameOf = (path: string) => path.slice(path.lastIndexOf('/') + 1);

export function listWork(device: Device): Listing {
  const { files } = device;
  return device.look(() =>
    listingOf(
      [...files.scan()]
        .filter(([path]) => path.startsWith(`${workFolderOf(device)}/`))
        .map(([path, { state, ino }]) => ({ path, state, inode: ino!, mode: files.fs.getattr(ino!).mode & 0o7777 })),
    ),
  );
}

/** False if a crash, a restore or a pull has changed the folder since, or some of its history may have gone. */
export function isExact(device: Device, { before, saves }: Undoable): boolean {
  return saves.every((save) => device.model.saves.includes(save)) && isDeepStrictEqual(listWork(device), before);
}

export function checkListing(device: Device, expected: Listing, invariant: string): void {
  const found = listWork(device);
  const describe = (listing: Listing, path: string) => {
    const { state, mode, links } = listing.get(path) ?? {};
    return state ? `${state}, mode ${mode!.toString(8)}${links === path ? '' : `, named ${links}`}` : 'absent';
  };
  for (const path of [...expected.keys(), ...found.keys()]) {
    const [is, shouldBe] = [describe(found, path), describe(expected, path)];
    if (is !== shouldBe) throw new Violation(invariant, `${path} is ${is}, and should be ${shouldBe}`);
  }
}

export function checkUndone(device: Device, { after, collisions }: Undoable, { steps }: UndoReport): void {
  checkListing(device, after, "an undo leaves the other writer's tree");
  const reported = steps.filter(({ action }) => action === 'skip').map(({ path }) => path);
  const missed = collisions.find((name) => !reported.map(nameOf).includes(name));
  if (missed) throw new Violation('an undo reports a collision', `it says nothing of ${missed}`);
  // It may say that it could not undo a change to a file that the other writer has deleted.
  const needless = reported.find((path) => after.has(path) && !collisions.includes(nameOf(path)));
  if (needless) throw new Violation('an undo reports only collisions', `it names ${needless}`);
}

/** Those of the lines that are in a live file. */
export function liveLines(device: Device, lines: readonly string[]): string[] {
  const files = [...device.model.tree].filter(([path]) => isWithin(path, workFolderOf(device)));
  return lines.filter((line) => files.some(([, { bytes }]) => bytes?.includes(line)));
}

/** This holds even where the history that the undo needs has been pruned, purged or lost. */
export function checkLinesKept(device: Device, lines: readonly string[]): void {
  const kept = liveLines(device, lines);
  const lost = lines.find((line) => !kept.includes(line));
  if (lost) throw new Violation("an undo keeps the other writer's work", `the line "${lost.trim()}" is gone`);
}
