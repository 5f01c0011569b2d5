/** Bytes that rot on the disk: one small fault, which must cost nothing, and damage beyond parity, which must be reported. */
import fs from 'node:fs';
import { relative } from 'node:path';
import { action } from '../action.js';
import { EDITOR } from '../actions/writing.js';
import type { Device } from '../device.js';
import { checkHistory } from '../invariants/history.js';
import { checkRemovedPlainFiles } from '../invariants/plain-copy.js';
import { checkSoundness } from '../invariants/soundness.js';
import { mount, unmount } from '../mounting.js';
import type { Random } from '../random.js';
import { repair } from '../repairing.js';

const BLOCK_BYTES = 4096;

const SMALL_FAULTS = {
  'flipped bit'(bytes: Buffer, random: Random) {
    bytes[random.below(bytes.length)]! ^= 1 << random.below(8);
    return bytes;
  },
  'bad block'(bytes: Buffer, random: Random) {
    const start = random.below(Math.ceil(bytes.length / BLOCK_BYTES)) * BLOCK_BYTES;
    return bytes.fill(
      random.chance(0.5) ? 0 : random.bytes(BLOCK_BYTES),
      start,
      Math.min(bytes.length, start + BLOCK_BYTES),
    );
  },
  'lost tail': (bytes: Buffer, random: Random) =>
    bytes.subarray(0, -random.between(1, Math.min(bytes.length, BLOCK_BYTES))),
};

const HEAVY_FAULTS = {
  'flipped bit': SMALL_FAULTS['flipped bit'],
  'bad blocks'(bytes: Buffer, random: Random) {
    const start = random.below(bytes.length);
    return bytes.fill(0, start, Math.min(bytes.length, start + random.pick([1, 3, 150]) * BLOCK_BYTES));
  },
  'lost file': () => undefined,
};

/** Returns whether the store has such a file. */
function spoil(
  device: Device,
  among: RegExp,
  change: (bytes: Buffer, random: Random) => Buffer | undefined,
  random: Random,
) {
  const paths = device.disk
    .files()
    .filter((path) => among.test(relative(device.store, path)) && fs.statSync(path).size > 0);
  if (paths.length === 0) return false;
  const path = random.pick(paths);
  device.world.note(`  spoils ${relative(device.store, path)}`);
  const changed = change(fs.readFileSync(path), random);
  if (changed) fs.writeFileSync(path, changed);
  else fs.rmSync(path);
  return true;
}

/** Returns false if the disk has failed since the last mount, so that the store may not have closed cleanly. */
async function closeCleanly(device: Device): Promise<boolean> {
  if (device.disk.hasFailed) return false;
  checkHistory(device);
  await unmount(device);
  device.disk.writeOut();
  return true;
}

/** Mounts a damaged store, as someone would who does not know yet, and renames or deletes a file. */
async function useDamaged(device: Device, random: Random): Promise<void> {
  const before = device.folder.scan();
  const isMounted = await device.start().then(
    () => true,
    () => false,
  );
  if (!isMounted) return device.end('kill');
  const { files, model } = device;
  const paths = [...model.tree.keys()].filter((path) => model.tree.get(path)!.bytes);
  const [path, isRename] = [random.pick(paths), random.chance(0.5)];
  model.allowAnything();
  if (path) {
    model.known.renamed(path, `${path}-moved`);
    for (const save of model.saves) if (save.path === path) save.isRenamed = true;
    for (const save of model.saves) if (save.path === path) save.until ??= device.world.scheduler.trueTime;
  }
  try {
    if (path && isRename)
      device.call(() => files.fs.rename(...files.at(path), ...files.at(`${path}-moved`), 'replace', EDITOR));
    else if (path) device.call(() => files.fs.unlink(...files.at(path), EDITOR));
  } catch (error) {
    device.world.note(`  is refused: ${String(error)}`);
  }
  await device.stop(() => checkRemovedPlainFiles(device, before));
}

/** After a clean unmount any file of the store may be hit. After a compaction, while mounted, a segment file is. */
export const smallFault = action({
  features: ['small faults'],
  weight: 3,
  needs: 'mounted',
  choose: ({ random }) => ({
    kind: random.pick(['flipped bit', 'bad block', 'lost tail']),
    after: random.pick(['unmount', 'unmount', 'compaction', 'compaction and kill']),
  }),
  run: (device, { kind, after }, random) =>
    device.spared(async () => {
      if (device.disk.hasFailed || (after !== 'unmount' && device.openFiles.size > 0)) return;
      if (after === 'unmount') await closeCleanly(device);
      else await device.run(() => device.volume.compact());
      if (after === 'compaction and kill') await device.crash();
      spoil(device, device.daemon ? /^files\// : /./, SMALL_FAULTS[kind], random);
      if (device.daemon) device.look(() => device.volume.store.dropCaches());
      else await mount(device);
      checkHistory(device);
      await checkSoundness(device);
    }),
});

export const heavyDamage = action({
  features: ['heavy damage'],
  weight: 2,
  needs: 'mounted',
  choose: ({ random }) => ({
    kind: random.pick(['flipped bit', 'bad blocks', 'bad blocks', 'lost file']),
    part: random.pick(['files', 'db']),
    isUsed: random.chance(0.5),
    killRepairAfter: random.chance(0.3) ? random.below(120) : undefined,
  }),
  run: (device, { kind, part, isUsed, killRepairAfter }, random) =>
    device.spared(async () => {
      if (!(await closeCleanly(device))) return;
      fs.rmSync(`${device.store}/parity`, { recursive: true, force: true });
      if (!spoil(device, part === 'db' ? /^db\/.*\.ldb$/ : /^files\//, HEAVY_FAULTS[kind], random)) return;
      if (isUsed) await useDamaged(device, random);
      await repair(device, killRepairAfter);
    }),
});

export const loseJournal = action({
  features: ['heavy damage'],
  weight: 1,
  needs: 'mounted',
  choose: () => ({}),
  run: (device) =>
    device.spared(async () => {
      await device.crash();
      device.disk.writeOut();
      for (const path of device.disk.files()) if (/\/journal-[\d-]+$/.test(path)) fs.rmSync(path);
      await repair(device);
    }),
});
