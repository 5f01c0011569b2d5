import { existsSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { launch, type Launch, type Launched } from '../../daemon/launch.js';
import { DRIVERS, type MountSettings } from '../../daemon/settings.js';
import { VERSIONS_NAME } from '../../volume/file-system.js';
import { withFolder } from '../arguments/destination.js';
import { defaultStore } from '../arguments/locate.js';
import { isEmptyFolder, makeWayForMount, refuseUnwritable } from '../mounts/mount-checks.js';
import { yoreMountHolding } from '../mounts/yore-mounts.js';
import { jsonOption, type ReportOptions } from '../arguments/options.js';
import { print, printJson } from '../output/output.js';
import { bytesOf, isWithin, realFolder, realPath } from '../arguments/paths.js';
import { tell, withProgress } from '../output/progress.js';

const MAX_NAME_BYTES = 255;

/** The options of every command that mounts. */
export interface MountFlags extends Pick<MountSettings, 'driver' | 'allowOther' | 'showVersions' | 'versionsName'> {
  readonly store?: string;
}

interface Options extends MountFlags, ReportOptions {
  readonly readOnly?: boolean;
  readonly adopt?: boolean;
  readonly method?: string;
  readonly policy?: string;
  readonly foreground?: boolean;
  readonly debug?: boolean;
}

export function mountFlags(command: Command): Command {
  return command
    .option('--store <path>', 'where files and history are kept (default: under $XDG_DATA_HOME/yore)')
    .option('--allow-other', 'let other users in, as far as permissions allow', false)
    .addOption(new Option('--driver <name>', 'how to talk to FUSE').choices(DRIVERS).default('kernel'))
    .option('--show-versions', 'show the history folder in listings', false)
    .option('--versions-name <name>', 'the name of the history folder', parseName, VERSIONS_NAME);
}

export function addMount(program: Command): void {
  mountFlags(program.command('mount'))
    .description('mount a folder that keeps every save')
    .argument('<dir>', 'a folder, whose files are imported, or one to create')
    .option('--foreground', 'stay until unmounted or interrupted, and show the log')
    .option('--debug', "trace every request in the daemon's log, or on stderr with --foreground")
    .addOption(new Option('--read-only', 'refuse every change').conflicts(['method', 'policy', 'adopt']))
    .addOption(
      new Option('--method <name>', 'which way deltas point; the store remembers it').choices(['reverse', 'forward']),
    )
    .addOption(
      new Option('--policy <name>', 'what makes a version; the store remembers it').choices([
        'close',
        'write',
        'none',
        'eidetic',
      ]),
    )
    .option('--adopt', "merge this folder's files into an existing store, and write back to it from now on")
    .addOption(jsonOption())
    .action(run);
}

function parseName(name: string): string {
  if (/^\.{0,2}$|\//.test(name) || Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw new InvalidArgumentError('It must be a plain file name, such as .history.');
  }
  return name;
}

async function run(dir: string, { json, ...options }: Options): Promise<void> {
  const mountPoint = realFolder(dir);
  const store = options.store === undefined ? defaultStore(mountPoint) : realFolder(options.store);
  const { pid, lines, notices, done } = await mountVolume(mountPoint, store, options);
  if (json) printJson({ mountPoint, store, pid, driver: options.driver });
  else print(lines);
  print(notices, process.stderr);
  await done;
}

/**
 * Both paths must be absolute and free of symbolic links. `lines` say what was done, and `notices` what else the user
 * should know.
 */
export async function mountVolume(
  mountPoint: string,
  store: string,
  { foreground = false, readOnly = false, method, policy, ...options }: Options,
): Promise<Launched & { lines: string[] }> {
  await makeWayForMount(mountPoint, store);
  const hasFiles = !isEmptyFolder(mountPoint, 'MOUNT_FAILED');
  refuseUnwritable(mountPoint);
  const isNew = !existsSync(`${store}/format`);
  const warnings = warningsFor(mountPoint);
  // In the foreground this process stays, and must not keep any file system busy.
  process.chdir('/');
  const changes = { ...(method && { method }), ...(policy && { policy }) };
  const settings = { ...options, mountPoint, store, readOnly, changes };
  const launched = await withFolder(mountPoint, () => start({ settings, foreground }, hasFiles));
  const kept = isNew
    ? [
        `Its files and their history will be kept in a new store, ${store}`,
        `Each save of FILE shows in ${options.versionsName}/FILE/${options.showVersions ? '' : ', which listings leave out'}.`,
      ]
    : [`Its files and their history are kept in ${store}`];
  return { ...launched, lines: [`Mounted ${mountPoint}`, ...kept], notices: [...launched.notices, ...warnings] };
}

/** The ways in which saves could go elsewhere than the user thinks. Call it before mounting. */
function warningsFor(mountPoint: string): string[] {
  const outer = yoreMountHolding(mountPoint)?.mountPoint;
  const isInside = isWithin(realPath('.'), bytesOf(mountPoint));
  return [
    ...(outer
      ? [`This hides part of the yore folder ${outer}, whose history and remotes will not see saves here.`]
      : []),
    ...(isInside ? ['Your shell is still in the folder beneath the mount. Run: cd "$PWD"'] : []),
  ];
}

async function start(request: Launch, hasFiles: boolean): Promise<Launched> {
  const launched = await (hasFiles
    ? withProgress('Importing files', (progress) => launch(request, { tell, progress }))
    : launch(request));
  // This returns only once the daemon has answered a request from the kernel.
  await statfs(request.settings.mountPoint);
  return launched;
}
