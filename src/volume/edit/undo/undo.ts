/**
 * Takes back some changes, and leaves all others. It is planned in full, and then applied in one transaction:
 *
 * 1. lineages.ts finds each file's changes and renames since the job began, from the timelines of its names.
 * 2. revert.ts works out what each file would hold, and where it would be, without the job's.
 * 3. layout.ts and repositories.ts cancel what does not fit with the rest of the tree. plan.ts leads steps 1 to 3.
 * 4. apply.ts makes the changes, which history records like any others.
 */
import type { TimeSlicer } from '../../../async/time-slicer.js';
import { codeOf, YoreError } from '../../../errors.js';
import { failureAt } from '../../failure-at.js';
import type { Flusher } from '../../flush.js';
import type { Exclusion } from '../../history/ignore/exclusion.js';
import type { Parts } from '../../parts.js';
import type { Pausing } from '../../walk.js';
import type { TreeEditor } from '../tree-editor.js';
import { Application } from './apply.js';
import { ignoredSteps } from './ignored.js';
import type { UndoStep } from './items.js';
import { type Scope, UNDOER } from './lineages.js';
import { UndoPlan } from './plan.js';
import { ByteReader } from './reader.js';

const MOST_PLANS = 10;
const NEVER_PAUSE: Pausing = { pause: () => undefined };

export interface Undoing {
  readonly flusher: Flusher;
  readonly editor: TreeEditor;
  readonly slicer: TimeSlicer;
  readonly exclusion: Exclusion;
  readonly dryRun: boolean;
}

export interface Undone {
  readonly steps: UndoStep[];
  /** The undo's own job, if it changed anything. */
  readonly ownJob?: number;
}

/** `scopeOf` is called again for each plan, since a job may still be at work. */
export async function undo(scopeOf: () => Promise<Scope>, undoing: Undoing): Promise<Undone> {
  const { flusher, editor, slicer, exclusion, dryRun } = undoing;
  const parts = flusher.forReading();
  const { store, writers, archives } = parts;
  const reader = new ByteReader(archives.contents, slicer);
  for (let attempt = 0; attempt < MOST_PLANS; attempt++) {
    // A file that was closed, but is held open by another program, has no version yet.
    if (!dryRun) writers.saveCommitted();
    const scope = await scopeOf();
    const changes = flusher.forReading().store.changes;
    const isCurrent = (): boolean => flusher.forReading().store.changes === changes;
    // The first plan does the slow reading and merging. Later ones do not pause, so that a busy volume lets one finish.
    const pausing = attempt === 0 ? slicer : NEVER_PAUSE;
    const plan = await UndoPlan.make(parts, scope, { reader, exclusion, pausing }).catch((error) => {
      // What it was reading may have gone during a pause.
      if (isCurrent() || codeOf(error) === 'UNREACHABLE') throw error;
    });
    if (!plan || !isCurrent()) continue;
    if (!dryRun && (await fetchContents(parts, plan, reader))) continue;
    if (!isCurrent() || plan.layout.items.some((item) => plan.isBeingWritten(item))) continue;
    const steps = [...plan.steps(), ...ignoredSteps(parts, scope, plan.layout, exclusion)];
    if (dryRun) return { steps };
    const isWhole =
      steps.every(({ action }) => action !== 'skip') && !plan.layout.items.some((item) => item.isExcluded);
    const ownJob = apply(parts, editor, plan, isWhole ? scope.job : undefined);
    await Promise.all([editor.whenVisible(), store.sync()]);
    return { steps, ownJob };
  }
  throw new YoreError(
    'EBUSY',
    'The files keep changing, so nothing was undone. Stop the program first, and try again.',
  );
}

/** Makes the contents local that the plan gives to files. Returns whether there were any to fetch. */
async function fetchContents({ archives }: Parts, { layout }: UndoPlan, reader: ByteReader): Promise<boolean> {
  let hasFetched = false;
  for (const item of layout.items) {
    const content = item.wanted?.content;
    if (typeof content !== 'number' || content === item.live?.value.content) continue;
    if (!item.isChanged || archives.contents.isLocal(content)) continue;
    await reader.makeLocal(content).catch(failureAt(layout.pathOf(item)));
    hasFetched = true;
  }
  return hasFetched;
}

/** Returns the number of the undo's own job, if it changed anything. */
function apply(parts: Parts, editor: TreeEditor, { layout }: UndoPlan, undoes = 0): number | undefined {
  const changed = layout.items.filter(({ isChanged }) => isChanged);
  if (changed.length === 0) return undefined;
  const merged = changed.map(({ wanted }) => (Buffer.isBuffer(wanted?.content) ? wanted.content.length : 0));
  parts.store.reserve.claim(merged.reduce((sum, bytes) => sum + bytes, 0));
  return editor.edit({ program: UNDOER, changes: changed.length }, (tree) => {
    const job = parts.attribution.ofEdit(UNDOER, true);
    job.undoes = undoes;
    new Application(parts, layout, tree).run();
    return job.number;
  });
}
