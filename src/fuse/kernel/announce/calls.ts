/** What the daemon and the announcer's process say to each other. */
import type { Name } from '../../../volume/file-system.js';

/**
 * One step in the current folder. `enter` makes the folder `name` the current one, until the matching `leave`. `ino` is
 * the inode that `enter`, `content` and `attributes` must find at the name.
 */
export interface Call {
  readonly action: 'enter' | 'leave' | 'unlink' | 'rmdir' | 'mknod' | 'mkdir' | 'content' | 'attributes';
  readonly name: Name;
  readonly ino: number;
}

/** The process answers each round with whether it found the mount. */
export interface Round {
  readonly mountPoint: string;
  /** A random name. Looking it up fails with PROBE_ERROR only in this mount, and only for the announcer. */
  readonly probe: Name;
  readonly calls: readonly Call[];
}

/** No ordinary lookup fails with this. */
export const PROBE_ERROR = 'ESRCH';
