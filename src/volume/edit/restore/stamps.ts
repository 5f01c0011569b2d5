import { now, type Timestamp } from '../../../os/clock.js';

const NANOS_PER_SECOND = 1e9;

/**
 * Gives files the present as their modification time, a nanosecond apart and in the order of their old times. So `make`
 * rebuilds an output that comes back with its source only if it was out of date then.
 */
export class Stamps {
  private readonly files: { mtime: Timestamp }[] = [];
  private isStamped = false;

  /** Takes a file's old time. Returns what gives its new one, to be called only once all files have been added. */
  add(mtime: Timestamp): () => Timestamp {
    const file = { mtime };
    this.files.push(file);
    return () => {
      if (!this.isStamped) this.stamp();
      return file.mtime;
    };
  }

  private stamp(): void {
    const { sec, nsec } = now();
    this.files.sort((a, b) => a.mtime.sec - b.mtime.sec || a.mtime.nsec - b.mtime.nsec);
    this.files.forEach((file, rank) => {
      file.mtime = { sec: sec + Math.floor((nsec + rank) / NANOS_PER_SECOND), nsec: (nsec + rank) % NANOS_PER_SECOND };
    });
    this.isStamped = true;
  }
}
