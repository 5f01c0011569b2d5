/** The requests of `yore restore`. */
import { codeOf, YoreError } from '../../errors.js';
import type { RestoreReport, When } from '../../volume/api/history-queries.js';
import type { Fold } from '../../volume/api/listings.js';
import type { RestoreOptions, RestoreStep } from '../../volume/api/types.js';
import type { Name } from '../../volume/file-system.js';
import { isFolder } from '../../volume/modes.js';
import { textOf } from '../../volume/paths.js';
import { RESTORER } from '../../volume/programs.js';
import type { Volume } from '../../volume/volume.js';
import type { Handler } from './handler.js';

/** The paths of nested folders add up to the square of their depth, so a summary only counts those longer than this. */
const LONGEST_LISTED_FOLDER = 256;

export interface RestoreParams extends RestoreOptions {
  readonly path: Name;
  readonly when?: When;
  /** Asks for steps to show to a person: with their folds, and without the folders that are `unlisted`. */
  readonly summary?: boolean;
}

export interface RestoreResult extends RestoreReport {
  readonly steps: (RestoreStep & { readonly fold?: Fold })[];
  /** How many folders are made or deleted that `steps` leaves out. */
  readonly unlisted?: number;
  /** The id of the job that it was, if it changed anything. */
  readonly job?: string;
}

/** What to restore when the user has not said: only a deleted file has an obvious answer. */
function lastOfDeleted(volume: Volume, path: Name): When {
  const live = volume.history.find(path);
  const advice = "Say which moment with --at TIME or --at TAG; 'yore log' shows when things changed.";
  if (live) {
    const versions = isFolder(live) ? advice : 'Say what to go back to: --version previous, --version N or --at TIME.';
    throw new YoreError('USAGE', `${textOf(path) || 'The folder'} has not been deleted.\n${versions}`);
  }
  try {
    if (volume.history.kinds(path)[0] === 'file') return { version: 'latest' };
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
    throw new YoreError('ENOENT', `${textOf(path)} has no versions.\n${advice}`, { cause: error });
  }
  throw new YoreError('USAGE', `${textOf(path)} was a folder.\n${advice}`);
}

function isListed({ action, kind, path }: RestoreStep, index: number): boolean {
  const isPlainFolder = kind === 'folder' && (action === 'create' || action === 'delete');
  return index === 0 || !isPlainFolder || path.length <= LONGEST_LISTED_FOLDER;
}

async function summarize(volume: Volume, path: Name, report: RestoreResult): Promise<RestoreResult> {
  const listed = report.steps.filter(isListed);
  const folds = await volume.trees.folds(listed, path, volume.slicer());
  const steps = listed.map((step, index) => ({ ...step, fold: folds[index] }));
  return { ...report, steps, unlisted: report.steps.length - listed.length };
}

function restoring(dryRun: boolean): Handler<RestoreParams, RestoreResult> {
  return {
    writes: !dryRun,
    usesLiveTree: !dryRun,
    async run({ volume }, { path, when = lastOfDeleted(volume, path), exclude, keepTimes, summary }) {
      const report = await volume.history.restore(path, when, { dryRun, exclude, keepTimes });
      const hasChanged = !dryRun && report.steps.some(({ action }) => action !== 'skip');
      const job = hasChanged ? volume.jobs.list({ program: RESTORER, since: report.before })[0]?.id : undefined;
      return summary ? summarize(volume, path, { ...report, job }) : { ...report, job };
    },
  };
}

export const restore = restoring(false);
export const planRestore = restoring(true);
