/** A script and a person work in one folder by turns. Some steps later, the script's job is undone. */
import { codeOf } from '../../../src/errors.js';
import { action } from '../action.js';
import type { Device } from '../device.js';
import { program } from '../host/programs.js';
import { Crashed } from '../host/scheduler.js';
import { adoptChanges } from '../invariants/live-tree.js';
import { applyRetention } from '../invariants/retention.js';
import * as undone from '../invariants/undo.js';
import { mount } from '../mounting.js';
import type { Random } from '../random.js';
import { isWithin } from '../tree.js';
import { furnish, TURNS } from '../two-writers/turns.js';
import { Workspace, type Writer } from '../two-writers/workspace.js';
import { Violation } from '../violation.js';
import { removePath } from './names.js';
import { purgePath } from './retention.js';
import { makeFolder } from './writing.js';

const [PERSON, SCRIPT] = [3, 4];
/** Both are too short to end a job. Only the second makes a renamed file more than a temporary one. */
const [MOMENT_MS, WHILE_MS] = [3, 12_000];

const savesOfWork = (device: Device) =>
  device.model.saves.filter(({ path }) => isWithin(path, undone.workFolderOf(device)));

const jobsOf = (device: Device) => device.look(() => device.volume.jobs.list({}));

export const twoWriters = action({
  features: ['undo'],
  weight: 6,
  needs: 'mounted',
  choose: ({ random }) => ({ turns: random.pick([2, 4, 8, 16, 24]) }),
  async run(device, { turns }, random) {
    const { world, model } = device;
    if (device.undoable?.byProgram) return;
    device.undoable = undefined;
    const top = undone.workFolderOf(device);
    const person: Writer = { role: 'person', caller: program(PERSON) };
    const script: Writer = { role: 'script', caller: program(SCRIPT, world.trace.length) };
    const space = new Workspace(device, top, random.bytes(4).toString('hex'));
    removePath(device, top);
    const older = new Set(model.saves);
    makeFolder(device, top);
    furnish(space, person, random);
    await world.scheduler.pass(random.pick([MOMENT_MS, WHILE_MS]));
    const since = new Date(device.wallTime).toISOString();
    const newest = Math.max(0, ...jobsOf(device).map(({ number }) => number));
    for (let turn = 0; turn < turns; turn++) {
      await world.scheduler.pass(turn % 8 === 5 ? random.pick([MOMENT_MS, WHILE_MS]) : MOMENT_MS);
      const by = random.pick([script, person]);
      const deed = random.weighted(TURNS).take(space, by, random);
      if (deed) world.note(`  the ${by.role} ${deed}`);
    }
    if (device.disk.hasFailed) return;
    const [before, after] = [space.together.listing(), space.alone.listing()];
    undone.checkListing(device, before, 'files hold what was written');
    const jobs = jobsOf(device).filter((job) => job.number > newest && job.program === `program${SCRIPT}`);
    if (jobs.length !== Number(space.hasScriptActed))
      throw new Violation('one run of a script is one job', `it has ${jobs.length}`);
    if (!jobs[0]) return;
    space.allowMerges();
    device.undoable = {
      job: jobs[0].number,
      byProgram: { program: jobs[0].program, since },
      before,
      after,
      collisions: Array.from(space.collided, (id) => space.together.item(id).name),
      keptLines: space.personsLines(),
      saves: savesOfWork(device).filter((save) => !older.has(save)),
    };
  },
});

/** Returns undefined if there is no such job any more, which only lost history excuses. */
async function runUndo(device: Device, undoable: undone.Undoable, byProgram: boolean, isExact: boolean) {
  const { model, world } = device;
  const target = (byProgram && undoable.byProgram) || { job: undoable.job };
  model.allowAnything();
  const report = await device
    .run(() => device.volume.history.undo(target, {}))
    .catch((error: unknown) => {
      if (isExact || codeOf(error) !== 'ENOENT') throw error;
    });
  for (const step of report?.steps ?? []) world.note(`  undo: ${JSON.stringify(step)}`);
  adoptChanges(device);
  return report;
}

/** After a crash the same undo is given again, and must finish the work. */
async function undoThroughCrash(device: Device, undoable: undone.Undoable, byProgram: boolean, random: Random) {
  const { world, model } = device;
  await device.run(() => device.volume.store.sync());
  model.synced(!device.disk.hasFailed);
  applyRetention(device);
  const isExact = undone.isExact(device, undoable);
  device.plannedCrash = { after: random.below(random.pick([4, 20])), power: random.chance(0.5) ? random : undefined };
  try {
    return await runUndo(device, undoable, byProgram, isExact);
  } catch (error) {
    if (!(error instanceof Crashed)) throw error;
  }
  await device.noticeCrash();
  await mount(device);
  world.note('  the undo is given again');
  return runUndo(device, undoable, byProgram, isExact);
}

/** If the last thing that happened in the folder was an undo, that is undone. */
export const undo = action({
  features: ['undo'],
  weight: 12,
  needs: 'mounted',
  choose: ({ random }) => ({ byProgram: random.chance(0.3), withCrash: random.chance(0.4) }),
  async run(device, parameters, random) {
    const { undoable, world, model, disk } = device;
    if (!undoable) return;
    device.undoable = undefined;
    const byProgram = parameters.byProgram && device.wrongTimes.length === 0;
    applyRetention(device);
    const isExact = undone.isExact(device, undoable);
    const keptLines = undone.liveLines(device, undoable.keptLines);
    const { process } = device;
    world.note(`  undoes ${undoable.byProgram ? 'the script' : 'an undo'}${isExact ? '' : ', whose past has changed'}`);
    const report = await (parameters.withCrash && world.features.includes('crashes')
      ? undoThroughCrash(device, undoable, byProgram, random)
      : runUndo(device, undoable, byProgram, isExact));
    if (disk.hasFailed) return;
    undone.checkLinesKept(device, keptLines);
    if (!report || !isExact || !undoable.saves.every((save) => model.saves.includes(save))) return;
    undone.checkUndone(device, undoable, report);
    const job = report.ownJob;
    // An undo that changed nothing is no job, and one that was given again may have found its work done.
    if (job === undefined || device.process !== process) return;
    const { before, after } = undoable;
    const saves = savesOfWork(device);
    device.undoable = { job, before: after, after: before, collisions: [], keptLines: [], saves };
  },
});

/** Erases some of the history that an undo needs. */
export const purgeWork = action({
  features: ['undo', 'purge'],
  weight: 2,
  needs: 'mounted',
  choose: () => ({}),
  async run(device, _, random) {
    const { before = [], after = [] } = device.undoable ?? {};
    const paths = [...before, ...after].map(([path]) => path);
    if (paths.length > 0) await purgePath(device, random.pick(paths));
  },
});
