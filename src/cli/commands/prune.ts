import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import type { PruneRequest, PruneResult } from '../../daemon/handlers/store.js';
import { describeClockJump, jsonClockJump, jumpInWords } from '../output/clock-jump.js';
import { confirm } from '../arguments/confirm.js';
import { locate } from '../arguments/locate.js';
import { aboutVolume, dryRunOption, type ReportOptions } from '../arguments/options.js';
import { counted, formatBytes, jsonPath, print, printable, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';
import { onEach, remotesOf, stillFull } from '../remotes/access.js';

interface Options extends ReportOptions {
  readonly dryRun?: boolean;
  readonly trustClock?: boolean;
}

export function addPrune(program: Command): void {
  aboutVolume(program.command('prune'))
    .description('drop the versions that the retention rules do not keep, in the whole volume')
    .option('--trust-clock', 'count a large jump of the clock as time that has passed')
    .addOption(dryRunOption())
    .action(run);
}

async function run(dir: string, { dryRun = false, trustClock, ...options }: Options): Promise<void> {
  const { store } = locate(dir, options.store);
  const mayAsk = process.stdin.isTTY && !dryRun && !trustClock && !options.json;
  const request = mayAsk ? await askAboutClock(store) : { trustClock };
  const report = await withProgress(dryRun ? 'Reading history' : 'Pruning', (progress) =>
    call(store, dryRun ? 'planPrune' : 'prune', request, progress),
  );
  if (!options.json) print([...asLines(report, dryRun), ...describeClockJump(report.clockJump)]);
  const remotes = await onEach(dryRun ? [] : await remotesOf(store), async (url) => {
    const { freedBytes, isStillFull } = await withProgress('Collecting', () => call(store, 'collect', { url }));
    if (!options.json) print([`Freed ${formatBytes(freedBytes)} on ${url}`]);
    if (isStillFull) print(stillFull(url).split('\n'), process.stderr);
    return { freedBytes };
  });
  const dropped = report.dropped.map((file) => ({ ...file, ...jsonPath(file.path) }));
  if (options.json)
    printJson({
      store,
      dryRun,
      ...report,
      dropped,
      heldBack: (report.heldBack ?? []).map(jsonPath),
      clockJump: jsonClockJump(report.clockJump),
      believedJump: jsonClockJump(report.believedJump),
      remotes,
    });
}

/** Only the user can tell a long break from a clock that is ahead. */
async function askAboutClock(store: string): Promise<PruneRequest> {
  const { clockJump } = await call(store, 'status', {});
  if (!clockJump) return {};
  const isRight = await confirm(`Retention by age waits: ${jumpInWords(clockJump)}. Is the clock right? [y/N] `);
  return isRight ? { trustClock: true } : { doubtClock: true };
}

/** Such as `1-4, 7`. */
function asRanges(numbers: readonly number[]): string {
  const ranges: [number, number][] = [];
  for (const number of [...numbers].sort((a, b) => a - b)) {
    const last = ranges.at(-1);
    if (last?.[1] === number - 1) last[1] = number;
    else ranges.push([number, number]);
  }
  return ranges.map(([from, to]) => (from === to ? `${from}` : `${from}-${to}`)).join(', ');
}

function asLines(
  { dropped, versions, freedBytes, overCap, heldBack = [], believedJump }: PruneResult,
  dryRun: boolean,
): string[] {
  const [count, size] = [counted(versions, 'version'), formatBytes(freedBytes)];
  const outcome = dryRun
    ? `Would drop ${count} and free about ${size}. Nothing was changed.`
    : `Dropped ${count} and freed ${size}.`;
  const advice = 'Current files and tagged versions take more than max-size. Raise it, or delete files or tags.';
  return [
    ...dropped.map((file) => `${printable(file.path)}: ${asRanges(file.versions)}`),
    versions === 0 ? 'Nothing to drop.' : outcome,
    ...heldBack.map((path) => `${printable(path)} keeps its old versions, as its newest is damaged. Run 'yore check'.`),
    ...(believedJump ? [`This counted as time that has passed: ${jumpInWords(believedJump)}.`] : []),
    ...(overCap ? [advice] : []),
  ];
}
