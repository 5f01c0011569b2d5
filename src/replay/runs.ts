/** What the volume does before and after the command of `yore run`. */
import { EMPTY } from '../archive/contents.js';
import type { WorkerClient } from '../archive/worker/client.js';
import { codeOf, messageOf, YoreError } from '../errors.js';
import { NO_BYTES } from '../store/schema.js';
import type { Name } from '../volume/file-system.js';
import { bytesOf, textOf } from '../volume/paths.js';
import { isFile } from '../volume/modes.js';
import type { Operation, OperationFile, Runner, TreeNode } from '../volume/api/types.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import type { HistoryRecords } from '../volume/api/history-records.js';
import type { Dependencies } from './dependencies.js';
import { storeLog } from './log-store.js';
import { encodeLog, inVolume, type LoggedFile, nameOf, type OperationLog, programOf } from './log.js';
import type { FileStatus } from './trace/recording.js';

const TAG = /^run-(\d+)$/;
/** A tag keeps versions from retention, so only the latest runs have theirs. */
const MOST_TAGS = 100;

export interface RunStart {
  readonly tag: Name;
  readonly moment: number;
  /** Contents up to this node are older than the command. */
  readonly lastNode: number;
}

/** The process of `yore run`, and the name of its command's program, without folder or arguments. */
export interface RunCommand extends Runner {
  readonly program: string;
}

export interface Run extends RunStart {
  readonly mountPoint: Name;
  readonly milliseconds: number;
  readonly log: OperationLog;
  readonly statuses: ReadonlyMap<Name, FileStatus>;
}

/**
 * Tags the moment before a command starts, and begins its job. Only committed contents become versions first, and not drafts: the shell may
 * just have truncated the file that the command's output is redirected to.
 */
export function beginRun(
  { records, pendingSaves, tags, jobs }: Pick<VolumeApi, 'records' | 'pendingSaves' | 'tags' | 'jobs'>,
  command?: RunCommand,
): RunStart {
  const earlier = tags.list().filter(({ name }) => TAG.test(name));
  const number =
    earlier.reduce((last, { name }) => Math.max(last, Number(TAG.exec(name)![1])), records.counter('runs')) + 1;
  if (command) jobs.beginRun(number, command.program, command);
  pendingSaves.saveCommitted();
  return records.transact(() => {
    for (const { name } of earlier.slice(0, 1 - MOST_TAGS)) tags.remove(name);
    records.setCounter('runs', number);
    const moment = tags.add(`run-${number}`, false);
    // A node that nothing uses, to tell earlier contents from later ones.
    return { tag: `run-${number}`, moment, lastNode: records.newNode() };
  });
}

/** Says that the command has ended. */
export function endRun({ jobs }: Pick<VolumeApi, 'jobs'>, tag: Name): void {
  jobs.endRun(Number(TAG.exec(tag)?.[1]));
}

function fileOf(
  { nameLogs, archives }: HistoryRecords,
  path: Name,
  { content, origin }: TreeNode,
  moment: number,
): OperationFile {
  const archive = origin ? nameLogs.state(origin.nameLog, origin.name, moment).archive : 0;
  const number = (archive && archives.latest(archive, moment)?.[0]) ?? 0;
  return { path: bytesOf(path), archive, number, content, digest: NO_BYTES, valueBytes: 0, reproduced: false };
}

/** Finds the version that the command read. A file with no history can be an input too, if it is still unchanged. */
function inputAt(
  { trees, contents, historyRecords }: Pick<VolumeApi, 'trees' | 'contents' | 'historyRecords'>,
  path: Name,
  { ctime, size }: FileStatus,
  moment: number,
): OperationFile {
  const { clock } = historyRecords;
  const live = trees.find(path);
  const changedAt = live?.ctime;
  const isUnchanged = changedAt && BigInt(changedAt.sec) * 1_000_000_000n + BigInt(changedAt.nsec) === BigInt(ctime);
  const then = BigInt(ctime) / 1000n <= BigInt(clock.timeOf(moment)) ? trees.find(path, moment) : undefined;
  const node =
    then && !then.dropped && (!isUnchanged || then.content === live.content) ? then : isUnchanged ? live : undefined;
  if (!node || !isFile(node) || contents.length(node.content) !== size)
    throw new YoreError('ESTALE', `no version of ${textOf(path)} is what it read`);
  const now = clock.lastMoment();
  const later = node === live ? trees.find(path, now) : undefined;
  return later?.content === node.content
    ? fileOf(historyRecords, path, later, now)
    : fileOf(historyRecords, path, node, moment);
}

function outputsOf(
  { trees, pendingSaves, historyRecords }: Pick<VolumeApi, 'trees' | 'pendingSaves' | 'historyRecords'>,
  paths: readonly Name[],
  { moment, lastNode }: Run,
): OperationFile[] {
  pendingSaves.saveCommitted();
  // The shell still has the file open that the command's output was redirected to.
  for (const ino of paths.map((path) => trees.find(path)?.ino)) if (ino) pendingSaves.saveDraft(ino);
  const now = historyRecords.clock.lastMoment();
  return paths.flatMap((path) => {
    const node = trees.find(path, now);
    const isNew = (node?.origin?.version?.time ?? 0) > moment;
    // A content that the command only moved or shared is older than `lastNode`, and is not its output.
    return node && isNew && node.content > lastNode ? [fileOf(historyRecords, path, node, now)] : [];
  });
}

/**
 * Stores the operation of a command that has ended, and returns its number. Returns undefined if the command made no
 * version, unless the policy is `eidetic`.
 */
export async function finishRun(
  volume: VolumeApi,
  dependencies: Dependencies,
  worker: WorkerClient,
  run: Run,
): Promise<number | undefined> {
  const { log, mountPoint, moment, milliseconds, statuses } = run;
  const written = new Set(log.written.flatMap((path) => inVolume(path, mountPoint) ?? []));
  const outputs = outputsOf(volume, [...written], run);
  for (const { path } of outputs) written.delete(nameOf(path));
  if (outputs.length === 0 && volume.config.policy !== 'eidetic') return undefined;
  const [inputs, files] = [[] as OperationFile[], [] as LoggedFile[]];
  let problem = '';
  for (const file of log.files) {
    const [status, path] = [statuses.get(file.path), inVolume(file.path, mountPoint)];
    try {
      if (status && path !== undefined) inputs.push(inputAt(volume, path, status, moment));
      const digest = status && path === undefined ? await dependencies.digestOf(file.path, status) : undefined;
      files.push(status && digest ? { ...file, digest, size: status.size } : file);
    } catch (error) {
      if (codeOf(error) !== 'ESTALE') throw error;
      problem ||= messageOf(error);
    }
  }
  const operation: Operation = {
    time: moment,
    command: log.argv.map(bytesOf),
    folder: bytesOf(log.cwd),
    mountPoint: bytesOf(mountPoint),
    inputs,
    outputs,
    log: EMPTY,
    logBytes: 0,
    milliseconds: Math.ceil(milliseconds),
    assessed: false,
    equipped: false,
    tried: false,
    problem,
    tracer: EMPTY,
  };
  if (problem) return volume.operations.add(operation, [...written]);
  let number: number | undefined;
  await storeLog(volume, worker, programOf(operation.command), encodeLog({ ...log, files }), (content, logBytes) => {
    number = volume.operations.add({ ...operation, log: content, logBytes }, [...written]);
  });
  return number;
}
