/** What /proc tells about this process. Strings hold one byte in each character, because Node drops bytes that are not UTF-8. */
import fs from 'node:fs';

/** The program that this process runs, even if its file has been replaced or a mount has covered it. */
export const OWN_PROGRAM = '/proc/self/exe';

/** The command line, with the program first. */
export function ownArguments(): string[] {
  return fs.readFileSync('/proc/self/cmdline', 'latin1').split('\0').slice(0, -1);
}

/** The `NAME=value` entries that the process was started with. */
export function ownEnvironment(): string[] {
  return fs.readFileSync('/proc/self/environ', 'latin1').split('\0').slice(0, -1);
}

export function workingFolder(): string {
  return fs.readlinkSync('/proc/self/cwd', 'latin1');
}

/** A short path to an open file or folder. It works even if the file has lost its name or a mount has covered it. */
export function descriptorPath(fd: number): string {
  return `/proc/self/fd/${fd}`;
}

/** Each open descriptor, with what it refers to: a path, or a form such as `pipe:[4242]`. */
export function ownDescriptors(): Map<number, string> {
  const targets = new Map<number, string>();
  for (const fd of fs.readdirSync('/proc/self/fd').map(Number)) {
    try {
      targets.set(fd, fs.readlinkSync(descriptorPath(fd), 'latin1'));
    } catch {
      // The descriptor was the one that `readdirSync` used, and is closed by now.
    }
  }
  return targets;
}

/** The kernel's id of the mount that an open file lies in. Unlike a device number, it tells bind mounts apart. */
export function mountIdOf(fd: number): string | undefined {
  return /^mnt_id:\s*(\d+)/m.exec(fs.readFileSync(`/proc/self/fdinfo/${fd}`, 'latin1'))?.[1];
}

/** Whether this process is in its terminal's foreground process group, which is the group that Ctrl-C signals. */
export function ownsTerminal(): boolean {
  try {
    const status = fs.readFileSync('/proc/self/stat', 'latin1');
    const [, , group, , , terminalGroup] = status.slice(status.lastIndexOf(')') + 2).split(' ');
    return group === terminalGroup;
  } catch {
    return false;
  }
}
