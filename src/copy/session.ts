/** One conversation between the client, which the user ran, and a server, which takes the other role. */
import { PassThrough } from 'node:stream';
import { MAX_WINDOW } from '../delta/block-commands.js';
import { codeOf, messageOf, YoreError } from '../errors.js';
import type { Name } from '../volume/file-system.js';
import { Channel } from './channel.js';
import { isPlainName } from './entries.js';
import { ACTIONS, type Change, type Counts, type Hooks, Job, type Settings } from './job.js';
import { type Message, violation } from './messages.js';
import { CopyRoot, resolveSource } from './copy-root.js';
import { receive } from './receiver.js';
import { send } from './sender.js';
import { PlainSource } from './source.js';

const FLAGS = { serverSends: 1, inPlace: 2, checksum: 4, delete: 8, dryRun: 16, deleteCycles: 32, excludes: 64 };
/** What the first release, too, answers to a flag that it does not know. */
const UNKNOWN_OPTION = 'an option is unknown';
const MAX_REPORT_BYTES = 2 ** 26;
const LOCAL_BUFFER_BYTES = 256 * 1024;

export interface CopyReport extends Counts {
  /** Every byte of the protocol, from the source's side and from the destination's. */
  readonly sentBytes: number;
  readonly receivedBytes: number;
  readonly changes: Change[];
  readonly notices: string[];
}

/** What the server is to do. `name` is the name that the top of the source gets in the destination. */
export interface ServerTask {
  readonly serverSends: boolean;
  readonly path: Name;
  readonly name: Name;
}

/** Sends from a path on a disk. */
export async function sendPath(channel: Channel, path: Name, job: Job, leftOut?: Name): Promise<void> {
  const { top, isFolder } = resolveSource(path);
  const root = CopyRoot.open(top, isFolder);
  await send(channel, new PlainSource(root, leftOut), job).finally(() => root.close());
}

/** Runs the client's side. `role` does the sending or the receiving, whichever the server does not. */
export async function runClient(
  channel: Channel,
  task: ServerTask,
  job: Job,
  role: () => Promise<void>,
): Promise<CopyReport> {
  const { settings } = job;
  const excludes = !job.exclusion.isEmpty;
  const chosen = { ...settings, ...task, deleteCycles: settings.cycles === 'delete', excludes };
  const flags = Object.entries(FLAGS).reduce(
    (all, [key, bit]) => all | (chosen[key as keyof typeof FLAGS] ? bit : 0),
    0,
  );
  try {
    await channel.greet();
    await channel.send({ kind: 'start', ...task, flags, window: settings.window });
    if (excludes) await channel.send({ kind: 'exclude', patterns: job.exclusion.patterns.join('\0') });
    await role();
    const report = await receiveReport(channel, job, task);
    channel.close();
    return report;
  } catch (error) {
    const cause = codeOf(error) === 'EPIPE' ? await channel.readPeerError() : error;
    channel.close(error);
    if (excludes && messageOf(cause).includes(UNKNOWN_OPTION))
      throw new YoreError(
        'EPROTO',
        'The yore on the other host is too old for --exclude. Nothing was copied. Upgrade it there.',
      );
    throw codeOf(cause) === 'ECONNABORTED' ? cause : error;
  }
}

/** Returns whether the copy ran to its end. A failure goes to the client, which tells the user. */
export async function runServer(channel: Channel, hooks?: Hooks): Promise<boolean> {
  try {
    await channel.greet();
    const start = await channel.receive('start');
    const settings = settingsOf(start);
    const exclude = start.flags & FLAGS.excludes ? (await channel.receive('exclude')).patterns.split('\0') : [];
    const job = new Job({ ...settings, exclude }, hooks);
    if (start.flags & FLAGS.serverSends) await sendPath(channel, start.path, job);
    else await receive(channel, start.path, start.name, job);
    for (const text of [...job.failures.lines, ...job.notices]) await channel.send({ kind: 'notice', text });
    for (const { action, path } of job.changes)
      await channel.send({ kind: 'change', action: ACTIONS.indexOf(action), path });
    await channel.send({ kind: 'counts', ...countsOf(job) });
    channel.close();
    return true;
  } catch (error) {
    channel.close(error);
    return false;
  }
}

/** Runs both sides in this process. `role` sends. */
export async function runLocally(
  task: Omit<ServerTask, 'serverSends'>,
  job: Job,
  role: (channel: Channel) => Promise<void>,
): Promise<CopyReport> {
  const pipe = (): PassThrough => new PassThrough({ highWaterMark: LOCAL_BUFFER_BYTES });
  const [up, down] = [pipe(), pipe()];
  const channel = new Channel(down, up);
  const serving = runServer(new Channel(up, down), { ...job.hooks, progress: undefined });
  const report = await runClient(channel, { ...task, serverSends: false }, job, () => role(channel)).finally(
    () => serving,
  );
  return { ...report, memoryBytes: peakMemory() };
}

function settingsOf({ flags, window, name }: Message<'start'>): Settings {
  if (flags >= 2 * FLAGS.excludes || window < 1 || window > MAX_WINDOW) throw violation(UNKNOWN_OPTION);
  if (name !== '' && !isPlainName(name)) throw violation('a path leads out of the destination');
  const has = (flag: keyof typeof FLAGS): boolean => (flags & FLAGS[flag]) !== 0;
  const cycles = has('deleteCycles') ? 'delete' : 'trim';
  return {
    inPlace: has('inPlace'),
    checksum: has('checksum'),
    delete: has('delete'),
    dryRun: has('dryRun'),
    cycles,
    window,
  };
}

const peakMemory = (): number => process.resourceUsage().maxRSS * 1024;

function countsOf({ counts, failures }: Job): Counts {
  return { ...counts, failed: failures.count, memoryBytes: peakMemory() };
}

async function receiveReport(channel: Channel, job: Job, { serverSends }: ServerTask): Promise<CopyReport> {
  const notices = [...job.failures.lines, ...job.notices];
  const { changes } = job;
  for (const limit = channel.received + MAX_REPORT_BYTES; channel.received < limit;) {
    const message = await channel.receive('notice', 'change', 'counts');
    if (message.kind === 'notice') notices.push(message.text);
    else if (message.kind === 'change') {
      const action = ACTIONS[message.action];
      if (!action) throw violation('a change is unknown');
      changes.push({ action, path: message.path });
    } else {
      const counts = countsOf(job);
      for (const key of Object.keys(counts) as (keyof Counts)[]) counts[key] += message[key];
      const [sentBytes, receivedBytes] = serverSends
        ? [channel.received, channel.sent]
        : [channel.sent, channel.received];
      changes.sort((a, b) => Number(a.path > b.path) - Number(a.path < b.path));
      return { ...counts, sentBytes, receivedBytes, changes, notices };
    }
  }
  throw violation('its report has no end');
}
