/** `yore log --jobs`. */
import { call } from '../../daemon/client.js';
import { codeOf } from '../../errors.js';
import type { JobInfo } from '../../volume/api/types.js';
import { exactTime } from '../../volume/times.js';
import type { Location } from '../arguments/locate.js';
import { noHistory } from '../arguments/no-history.js';
import type { ReportOptions } from '../arguments/options.js';
import { formatTable, formatTime, jsonPath, print, printable, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';

const MOST_PROGRAMS_SHOWN = 4;

interface Options extends ReportOptions {
  readonly program?: string;
  readonly limit?: number;
}

/** `argument` is the path as the user gave it, and `since` a moment. */
export async function logJobs(
  argument: string,
  { store, path }: Pick<Location, 'store' | 'path'>,
  since: number | undefined,
  options: Options,
): Promise<void> {
  const params = { path, since, program: options.program, limit: options.limit };
  const jobs = await withProgress('Reading history', () => call(store, 'jobs', params)).catch((error: unknown) => {
    throw codeOf(error) === 'ENOENT' ? noHistory(argument, options) : error;
  });
  if (options.json) printJson({ ...jsonPath(path), jobs: jobs.map(asJson) });
  else print(formatTable(jobs.map(asRow), [2]));
}

function asJson({ id, number, program, programs, time, lastTime, files }: JobInfo): object {
  return { id, number, program, programs, time: exactTime(time), lastTime: exactTime(lastTime), files };
}

function asRow({ id, program, programs, lastTime, files }: JobInfo): string[] {
  const others = programs.filter((other) => other !== program);
  const shown = others.length > MOST_PROGRAMS_SHOWN ? [...others.slice(0, MOST_PROGRAMS_SHOWN), '...'] : others;
  const who = (program || '-') + (shown.length > 0 ? ` (${shown.join(', ')})` : '');
  return [
    id,
    formatTime(lastTime / 1000),
    `${files}`,
    files === 1 ? 'file' : 'files',
    printable(Buffer.from(who).toString('latin1')),
  ];
}
