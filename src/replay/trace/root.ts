/** The folder that a replay sees as `/`. Neither a recording nor what a replay leaves behind is trusted. */
import { chmod, constants, lstat, mkdir, open, rm, symlink, writeFile, type FileHandle } from 'node:fs/promises';
import { codeOf, YoreError } from '../../errors.js';
import type { Name } from '../../volume/file-system.js';
import type { RecordedFile, Recording } from './recording.js';
import { runTool } from './tools.js';
import { typeOf } from './trace-files.js';

/** Where the sandbox has the tracer and its job. */
export const JOB_FOLDER = '/.yore';
export const SHARED_MEMORY = '/dev/shm';
/** bubblewrap mounts on these, and would follow a link in their place. */
const MOUNT_POINTS = ['/proc', '/dev', SHARED_MEMORY, JOB_FOLDER];

export type Provide = (file: RecordedFile, destination: Buffer) => Promise<void>;

/** A character above 0xff would lose its high bits on the way to the kernel, and could become a slash. */
const isBytes = (text: Name): boolean => !text.includes('\0') && !/[\u0100-\uffff]/.test(text);

function isPlainPath(path: Name): boolean {
  const [first, ...names] = path.split('/');
  return isBytes(path) && first === '' && names.length > 0 && names.every((name) => !['', '.', '..'].includes(name));
}

const inside = (root: string, path: Name): Buffer => Buffer.concat([Buffer.from(root), Buffer.from(path, 'latin1')]);

/** Every file must be directly in a folder that came before it, so that nothing is ever made through a link. */
export function checkRecording({ argv, env, cwd, files }: Recording): void {
  const refuse = (why: string): never => {
    throw new YoreError('DAMAGED', `This recording cannot be replayed: ${why}.`);
  };
  if (argv.length === 0 || ![...argv, ...env].every(isBytes)) refuse('its command is malformed');
  const folders = new Set(['']);
  const seen = new Set<Name>();
  for (const { path, mode, target, isInput } of files) {
    const type = typeOf(mode);
    const shown = JSON.stringify(path);
    if (!isPlainPath(path) || seen.has(path)) refuse(`the path ${shown} is malformed or repeated`);
    if (!folders.has(path.slice(0, path.lastIndexOf('/')))) refuse(`${shown} is not in a recorded folder`);
    if (type === undefined || (isInput && type !== 'file') || (MOUNT_POINTS.includes(path) && type !== 'folder')) {
      refuse(`${shown} has the wrong type`);
    }
    if (type === 'link' && (target === '' || !isBytes(target))) refuse(`the link ${shown} is malformed`);
    seen.add(path);
    if (type === 'folder') folders.add(path);
  }
  if (cwd === '' || (cwd !== '/' && !folders.has(cwd))) refuse('it has no folder to run in');
}

/** `files` must have passed `checkRecording`. */
export async function buildRoot(
  root: string,
  files: readonly RecordedFile[],
  provide: Provide,
  signal?: AbortSignal,
): Promise<void> {
  for (const path of ['', ...MOUNT_POINTS]) await mkdir(inside(root, path), 0o700);
  for (const file of files) {
    signal?.throwIfAborted();
    if (MOUNT_POINTS.includes(file.path)) continue;
    const destination = inside(root, file.path);
    const type = typeOf(file.mode);
    if (type === 'folder') await mkdir(destination, 0o700);
    else if (type === 'link') await symlink(Buffer.from(file.target, 'latin1'), destination);
    else {
      await (file.isInput ? provide(file, destination) : writeFile(destination, '', { flag: 'wx' }));
      // stat is answered from the log, with the recorded mode. The real mode only has to permit what the command did,
      // whichever user recorded it.
      await chmod(destination, file.mode & 0o111 ? 0o700 : 0o600);
    }
  }
}

/** Opens a regular file that is reached through no link. Nothing may be running in the root. */
export async function openInRoot(root: string, path: Name): Promise<FileHandle | undefined> {
  if (!isPlainPath(path)) return undefined;
  let reached = '';
  try {
    for (const name of path.split('/').slice(1)) {
      reached += `/${name}`;
      const { mode } = await lstat(inside(root, reached));
      const [type, access] = reached === path ? ['file', 0o400] : ['folder', 0o500];
      if (typeOf(mode) !== type) return undefined;
      if ((mode & access) !== access) await chmod(inside(root, reached), (mode & 0o777) | access);
    }
    return await open(inside(root, path), constants.O_RDONLY | constants.O_NOFOLLOW);
  } catch (error) {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENAMETOOLONG') return undefined;
    throw error;
  }
}

export async function removeTree(folder: string): Promise<void> {
  try {
    await rm(folder, { recursive: true, force: true });
  } catch {
    // A command may leave folders that cannot be entered, or that are deeper than a path can be long.
    await runTool('chmod', ['-R', 'u+rwx', '--', folder]).catch(() => undefined);
    await runTool('rm', ['-rf', '--', folder]);
  }
}
