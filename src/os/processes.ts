/**
 * What /proc tells about other processes, such as the one behind a request. Any may have ended, or be hidden from us,
 * at any time.
 */
import fs from 'node:fs';

/** The thread that made a request, and its credentials. */
export interface Caller {
  readonly uid: number;
  readonly gid: number;
  /** The calling thread, or 0 where the driver is not told. */
  readonly pid: number;
}

/** A process with more descriptors than this is not searched. */
const MAX_DESCRIPTORS = 256;
const SHELLS = /^((a|ba|da|k|mk|z|c|tc|ya|fi)?sh|busybox)$/;
const O_CLOEXEC = 0o2000000;

/** A file under /proc, or nothing if it cannot be read. */
export function readProc(path: string): string {
  try {
    return fs.readFileSync(`/proc/${path}`, 'latin1');
  } catch {
    return '';
  }
}

function listProc(path: string): string[] {
  try {
    return fs.readdirSync(`/proc/${path}`);
  } catch {
    return [];
  }
}

function readProcLink(path: string): string | undefined {
  try {
    return fs.readlinkSync(`/proc/${path}`, 'latin1');
  } catch {
    return undefined;
  }
}

/** The ids of all the processes that we can see. */
export function allProcesses(): number[] {
  return listProc('')
    .filter((name) => /^\d+$/.test(name))
    .map(Number);
}

/** The kernel's short name for a process, with one byte in each character. Empty if the process is gone. */
export function commandName(pid: number): string {
  return readProc(`${pid}/comm`).trimEnd();
}

/**
 * The paths that a process has open, has mapped, runs, or uses as its root or working folder. One byte in each
 * character.
 */
export function pathsHeldBy(pid: number): string[] {
  const links = ['cwd', 'root', 'exe', ...listProc(`${pid}/fd`).map((fd) => `fd/${fd}`)];
  const mapped = readProc(`${pid}/maps`).match(/\/.*/g) ?? [];
  return [...links.flatMap((link) => readProcLink(`${pid}/${link}`) ?? []), ...mapped];
}

/** The caller's supplementary groups, if they can be learnt. Pid 0 is also that of a caller outside our pid namespace. */
export function groupsOf({ uid, pid }: Caller): number[] | undefined {
  if (pid === 0) return uid === process.getuid?.() ? process.getgroups?.() : undefined;
  const listed = /^Groups:(.*)$/m.exec(readProc(`${pid}/status`))?.[1];
  return listed === undefined ? undefined : (listed.match(/\d+/g) ?? []).map(Number);
}

/** Whether thread `writer` is alive, and in another process than thread `closer`. */
export function isOtherProcess(writer: number, closer: number): boolean {
  if (writer === closer || writer === 0 || closer === 0) return false;
  return !fs.existsSync(`/proc/${writer}/task/${closer}`) && /^State:\s*[^ZX\s]/m.test(readProc(`${writer}/status`));
}

/** Whether a process has a descriptor for inode `ino`. Reading this does not touch the mount. */
export function holdsOpen(pid: number, ino: number): boolean {
  const descriptors = listProc(`${pid}/fdinfo`);
  return (
    descriptors.length <= MAX_DESCRIPTORS &&
    descriptors.some((fd) => readProc(`${pid}/fdinfo/${fd}`).includes(`\nino:\t${ino}\n`))
  );
}

/**
 * Whether a process is a shell that takes its commands from inode `ino`. A shell has its script as standard input, or on
 * a descriptor that its children do not inherit, unlike one from `exec 3<file`.
 */
export function isShellReading(pid: number, ino: number): boolean {
  if (!SHELLS.test(commandName(pid))) return false;
  return listProc(`${pid}/fdinfo`).some((fd) => {
    const info = readProc(`${pid}/fdinfo/${fd}`);
    const flags = parseInt(/^flags:\t(\d+)/m.exec(info)?.[1] ?? '0', 8);
    return info.includes(`\nino:\t${ino}\n`) && (fd === '0' || (flags & O_CLOEXEC) !== 0);
  });
}

/** The process that a thread belongs to. */
export interface ProcessInfo {
  readonly process: number;
  readonly parent: number;
  readonly group: number;
  /** The kernel's name for it. Reading its command line instead could block on a page fault that we must serve. */
  readonly program: string;
}

/** How long `describe` caches an answer: a run of requests costs one read, and no thread id is reused so soon. */
const NAME_MS = 200;
const MOST_DESCRIBED = 256;
const STATUS = /^Name:\t(.*)$[^]*?^Tgid:\t(\d+)[^]*?^PPid:\t(\d+)(?:[^]*?^NSpgid:\t(\d+))?/m;
const described = new Map<number, ProcessInfo & { readonly at: number; readonly isEarly: boolean }>();

/** The name of the caller's program, or '' where the driver is not told. */
export function programOf({ pid }: Caller): string {
  return pid === 0 ? '' : describe(pid).program;
}

/** The id of the process that the calling thread belongs to, or 0 where the driver is not told. */
export function processOf({ pid }: Caller): number {
  return pid === 0 ? 0 : describe(pid).process;
}

/** A process's parent, or 0 if it has none or is gone. */
export function parentOf(pid: number): number {
  return Number(STATUS.exec(readProc(`${pid}/status`))?.[3] ?? 0);
}

/**
 * Describes a thread's process. `isEarly` says that it may be a shell which is about to execute another program, so
 * that this answer must not be given to a later call that is not early.
 */
export function describe(pid: number, isEarly = false): ProcessInfo {
  const at = performance.now();
  const cached = described.get(pid);
  if (cached && at - cached.at < NAME_MS && (isEarly || !cached.isEarly)) return cached;
  const [, name = '', leader = pid, parent = 0, group = 0] = STATUS.exec(readProc(`${pid}/status`)) ?? [];
  const program = Buffer.from(Number(leader) === pid ? name : commandName(Number(leader)), 'latin1').toString();
  const info = { process: Number(leader), parent: Number(parent), group: Number(group), program, at, isEarly };
  if (described.size >= MOST_DESCRIBED) described.clear();
  described.set(pid, info);
  return info;
}
