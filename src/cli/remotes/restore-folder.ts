/** `yore restore FOLDER --from`: a whole folder, straight from a remote. */
import { codeOf, messageOf, YoreError } from '../../errors.js';
import { Folder } from '../../plain/folder.js';
import { RemoteRestore, type RemoteRestoreReport } from '../../plain/remote-restore.js';
import { reasonOf } from '../../plain/report.js';
import { type Catalog, describeDevice, type DeviceInfo } from '../../remote/catalog.js';
import { devicesAhead, type FoundFolder } from '../../remote/folder-lookup.js';
import { Exclusion } from '../../volume/api/listings.js';
import type { Name } from '../../volume/file-system.js';
import { joinPath } from '../../volume/paths.js';
import { exactTime } from '../../volume/times.js';
import { withFolder } from '../arguments/destination.js';
import type { ExcludeOptions } from '../arguments/exclude.js';
import { realFolder } from '../arguments/paths.js';
import { isEmptyFolder } from '../mounts/mount-checks.js';
import { EXIT, failWith } from '../output/failure.js';
import { isStdout } from '../output/output-file.js';
import {
  counted,
  formatBytes,
  formatTime,
  jsonPath,
  print,
  printable,
  printablePath,
  printJson,
} from '../output/output.js';
import { tell, withProgress } from '../output/progress.js';
import { beforeStopping } from '../signals.js';
import { jsonDevice } from './access.js';

export interface FolderRestoreOptions extends ExcludeOptions {
  readonly to: string;
  readonly dryRun?: boolean;
  readonly json?: boolean;
}

/** `logDamage` is what is wrong with the log, whose readable entries `catalog` has. */
export async function restoreFolder(
  catalog: Catalog,
  found: FoundFolder,
  logDamage: ReadonlySet<string>,
  { to, dryRun = false, json, exclude }: FolderRestoreOptions,
): Promise<void> {
  if (isStdout(to)) throw new YoreError('USAGE', 'That is a folder. Give --to a new or empty folder to write it into.');
  const destination = realFolder(to);
  if (!isEmptyFolder(destination, 'EEXIST'))
    throw new YoreError('ENOTEMPTY', `${to} is not empty. Give --to an empty folder or a new name.`);
  const { path, tree, isDeleted = false } = found;
  const device = describeDevice(tree.image);
  const ahead = await devicesAhead(catalog, found);
  const steps: object[] = [];
  const onPath = (inner: Name, isFolder: boolean): void => {
    const kind = isFolder ? 'folder' : 'file';
    if (json) steps.push({ ...jsonPath(joinPath(path, inner)), kind });
    else print([printablePath(joinPath(path, inner), kind)]);
  };
  const exclusion = new Exclusion(exclude);
  const report = await (dryRun
    ? new RemoteRestore(catalog, found, { exclusion }).preview(onPath)
    : write(catalog, found, destination, exclusion));

  const { files, folders, bytes, missing, approximate, incomplete } = report;
  const isComplete = tree.image.completedBy !== undefined;
  if (missing.length > 0 || !isComplete) failWith(EXIT.failed);
  if (logDamage.size > 0 || missing.some(({ isDamage }) => isDamage)) failWith(EXIT.damage);
  if (json) {
    return printJson({
      ...jsonPath(path),
      to,
      dryRun,
      device: jsonDevice(device),
      isComplete,
      deleted: isDeleted,
      at: tree.moment < Infinity ? exactTime(tree.timeOf(tree.moment)) : null,
      files,
      folders,
      bytes,
      missing: missing.map((item) => ({ ...item, ...jsonPath(joinPath(path, item.path)) })),
      approximate: approximate.map((inner) => jsonPath(joinPath(path, inner))),
      incomplete,
      damage: [...logDamage],
      devicesAhead: ahead.map(jsonDevice),
      ...(dryRun && { steps }),
    });
  }
  const what = `${counted(files, 'file')} and ${counted(folders, 'folder')} (${formatBytes(bytes)})`;
  print([`${dryRun ? 'Would write' : 'Wrote'} ${what} to ${to}, from device ${device.id} (${device.label})`]);
  print([...notesOn(found, ahead, logDamage), ...problemsIn(path, report)], process.stderr);
}

function write(
  catalog: Catalog,
  found: FoundFolder,
  destination: string,
  exclusion: Exclusion,
): Promise<RemoteRestoreReport> {
  return withFolder(destination, () =>
    withProgress('Restoring', async (progress) => {
      const restore = new RemoteRestore(catalog, found, { exclusion, progress });
      const root = Folder.open(destination);
      const advice = `The files in ${destination} are whole, but others are missing. Empty it, and restore again.`;
      const cancel = beforeStopping(() => {
        restore.discardUnfinished();
        tell(['yore: The restore was interrupted.', advice]);
      });
      try {
        return await restore.run(root);
      } catch (cause) {
        const problem =
          cause instanceof YoreError ? messageOf(cause) : `Cannot write ${destination}: ${reasonOf(cause)}.`;
        throw new YoreError((codeOf(cause) ?? 'EIO') as YoreError['code'], `${problem}\n${advice}`, { cause });
      } finally {
        cancel();
        root.close();
      }
    }),
  );
}

function notesOn(
  { tree, isDeleted }: FoundFolder,
  ahead: readonly DeviceInfo[],
  logDamage: ReadonlySet<string>,
): string[] {
  const notes = [...logDamage].map((problem) => `${problem.split('\n')[0]} Files may be missing or out of date.`);
  if (isDeleted) {
    const time = formatTime(tree.timeOf(tree.moment) / 1000, true);
    notes.push(`The folder was deleted or moved. This is it as of its last save, at ${time}. --at takes another time.`);
  }
  if (!tree.image.completedBy) notes.push('That device never finished a push, so this is only what had arrived.');
  for (const { id, label } of ahead)
    notes.push(`Device ${id} (${label}) has changes in it that this one had not pulled. For those, add --device ${id}`);
  if (ahead.length > 0) notes.push("For the latest files of all devices together, use 'yore clone'.");
  return notes;
}

function problemsIn(top: Name, { missing, approximate, incomplete }: RemoteRestoreReport): string[] {
  const shown = (path: Name): string => printable(joinPath(top, path) || '.');
  const lines = [
    ...approximate.map((path) => `approximate: ${shown(path)}: an earlier version stands in for one that was dropped`),
    ...missing.map(({ path, problem }) => `missing: ${shown(path)}: ${problem.split('\n')[0]}`),
  ];
  if (incomplete > 0)
    lines.push(`An owner, a mode or an extended attribute could not be set on ${counted(incomplete, 'name')}.`);
  if (missing.length > 0) lines.push(`${counted(missing.length, 'name')} could not be restored.`);
  return lines;
}
