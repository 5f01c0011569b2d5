/** fusermount3 is the setuid program that mounts and unmounts for everyone but root. */
import { spawn } from 'node:child_process';
import { codeOf, YoreError } from '../errors.js';
import type { MountOptions } from './driver.js';

export const SUBTYPE = 'yore';

export const HOW_TO_INSTALL =
  'Install the fuse3 package (`sudo apt install fuse3`, `sudo dnf install fuse3`), or run as root.';

/** Where the program finds the socket: the first descriptor after the standard three. */
const SOCKET_FD = 3;

export function isRoot(): boolean {
  return process.geteuid?.() === 0;
}

/** The mount options as fusermount3 and libfuse take them. */
export function optionList(options: Pick<MountOptions, 'source' | 'readOnly' | 'allowOther'>): string[] {
  return [
    options.readOnly ? 'ro' : 'rw',
    'nosuid',
    'nodev',
    'default_permissions',
    ...(options.allowOther ? ['allow_other'] : []),
    `subtype=${SUBTYPE}`,
    `fsname=${options.source.replace(/[\\,]/g, '\\$&')}`,
  ];
}

/**
 * Resolves with the program's error message, or undefined if it succeeded. When mounting, it sends /dev/fuse to
 * `socket`.
 */
export function fusermount(args: string[], socket?: number): Promise<string | undefined> {
  return new Promise((resolve, reject) => {
    const child = spawn('fusermount3', args, {
      cwd: '/',
      env: { ...process.env, LC_ALL: 'C', _FUSE_COMMFD: String(SOCKET_FD) },
      stdio: ['ignore', 'ignore', 'pipe', socket ?? 'ignore'],
    });
    let said = '';
    child.stderr?.setEncoding('utf8').on('data', (text: string) => (said += text));
    child.on('error', (cause) => {
      const message =
        codeOf(cause) === 'ENOENT'
          ? `fusermount3 is not installed, and only root can do without it. ${HOW_TO_INSTALL}`
          : `Cannot run fusermount3: ${cause.message}`;
      reject(new YoreError('MOUNT_FAILED', message, { cause }));
    });
    child.on('close', (status, signal) => {
      resolve(
        status === 0 ? undefined : said.trim().replace(/\s*\n/g, '; ') || `fusermount3 ended with ${signal ?? status}`,
      );
    });
  });
}
