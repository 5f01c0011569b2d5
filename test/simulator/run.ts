/** Runs a plan, step by step. */
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '../../src/errors.js';
import { ACTIONS } from './catalog.js';
import type { Device } from './device.js';
import { finish } from './ending.js';
import { findCompactionThread } from './host/leveldb.js';
import { Crashed, Scheduler } from './host/scheduler.js';
import { checkLiveTree, checkTreeAfterFailure } from './invariants/live-tree.js';
import { applyRetention } from './invariants/retention.js';
import { mount, unmount } from './mounting.js';
import { describeStep, type Plan, type Step } from './plan.js';
import { Random } from './random.js';
import { Violation } from './violation.js';
import { World } from './world.js';

/** Long enough for each step to have a millisecond of its own. */
const BETWEEN_STEPS_MS = 3;
const MEMORY_DISK = '/dev/shm';
const LEAST_ROOM_BYTES = 1024 ** 3;

export interface Outcome {
  readonly trace: readonly string[];
  /** `step` is the number of the step that failed, or Infinity for the checks at the end. */
  readonly failure?: { readonly invariant: string; readonly message: string; readonly step: number };
}

/** LevelDB's syncs are real, and cost nothing in memory. */
function newFolder(): string {
  const room = fs.existsSync(MEMORY_DISK) ? fs.statfsSync(MEMORY_DISK) : undefined;
  const parent = room && room.bavail * room.bsize > LEAST_ROOM_BYTES ? MEMORY_DISK : tmpdir();
  return fs.mkdtempSync(join(parent, 'yore-simulator-'));
}

/** A call may fail only once the disk has. */
function isExcused(error: unknown, { world }: Device): boolean {
  return codeOf(error) !== undefined && world.devices.some(({ disk }) => disk.hasFailed);
}

async function takeStep(world: World, seed: number, step: Step): Promise<void> {
  const device = world.device(step.device);
  const action = ACTIONS[step.action]!;
  let hasFailed = false;
  try {
    if (action.needs === 'mounted' && !device.daemon) await mount(device);
    if (action.needs === 'unmounted' && device.daemon) await unmount(device);
    await action.run(device, step.parameters, new Random(`step ${seed} ${step.number}`));
  } catch (error) {
    if (!(error instanceof Crashed) && !isExcused(error, device)) throw error;
    if (!(error instanceof Crashed)) world.note(`  fails: ${String(error)}`);
    hasFailed = true;
  }
  if (device.disk.hasFailed) device.model.interrupted(device.model.afterKill);
  if (device.daemon && !device.process.isDead) {
    if (hasFailed) checkTreeAfterFailure(device);
    else checkLiveTree(device);
    if (!device.disk.hasFailed) device.model.acknowledged();
  }
  await world.scheduler.pass(BETWEEN_STEPS_MS);
  for (const each of world.devices) {
    applyRetention(each);
    await each.noticeCrash();
  }
}

/** Of every byte in the stores and on the remote. */
function fingerprint({ devices, network }: World): string {
  const hash = createHash('sha1');
  for (const path of devices.flatMap(({ disk }) => disk.files())) hash.update(path).update(fs.readFileSync(path));
  for (const [name, bytes] of network.objects) hash.update(name).update(bytes);
  return hash.digest('hex');
}

async function play(world: World, { seed, steps }: Plan): Promise<Outcome['failure']> {
  let current = Infinity;
  try {
    for (const step of steps) {
      current = step.number;
      world.note(`${describeStep(step)} (at ${world.scheduler.now} ms)`);
      await takeStep(world, seed, step);
    }
    current = Infinity;
    world.note('the end');
    await finish(world);
    world.note(`stored: ${fingerprint(world)}`);
    return undefined;
  } catch (error) {
    if (error instanceof Violation) return { invariant: error.invariant, message: error.message, step: current };
    const message = `unexpected error: ${error instanceof Error ? error.stack : String(error)}`;
    return { invariant: `no ${codeOf(error) ?? 'unexpected'} error`, message, step: current };
  }
}

/** One at a time: a simulation has the whole process's clocks and working folder. */
export async function simulate(plan: Plan): Promise<Outcome> {
  await findCompactionThread();
  const [folder, before] = [newFolder(), process.cwd()];
  const world = new World(plan.seed, plan.features);
  process.chdir(folder);
  Scheduler.active = world.scheduler;
  try {
    return { failure: await play(world, plan), trace: world.trace };
  } finally {
    for (const device of world.devices) await world.scheduler.reap(device.process);
    Scheduler.active = undefined;
    process.chdir(before);
    fs.rmSync(folder, { recursive: true });
  }
}
