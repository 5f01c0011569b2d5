/** What it takes to run a command again. Paths are absolute and free of symbolic links, and like all `Name`s hold bytes. */
import type { Name } from '../../volume/file-system.js';

/** Something as it was before the command first touched it. */
export interface RecordedFile {
  readonly path: Name;
  /** With its type: a folder, a symbolic link or a regular file. */
  readonly mode: number;
  readonly target: Name;
  /** Whether its bytes were read, run or kept. If not, a file only has to be there. */
  readonly isInput: boolean;
}

export interface Recording {
  readonly argv: readonly Name[];
  readonly env: readonly Name[];
  readonly cwd: Name;
  /** Whatever else a process inherits that matters, in the tracer's own form. */
  readonly setup: Buffer;
  /** Each folder comes before what is in it. */
  readonly files: readonly RecordedFile[];
  /** The results of the calls that need not be the same twice, in the tracer's own form. */
  readonly calls: Buffer;
}

/** How to tell that a file is still what the command saw. Times are in nanoseconds, and like the inode's number in decimal. */
export interface FileStatus {
  readonly device: string;
  readonly ino: string;
  readonly size: number;
  readonly mtime: string;
  readonly ctime: string;
}

export interface Trace {
  readonly recording: Recording;
  /** Of each input, by path, at the moment that it was first touched. */
  readonly inputs: ReadonlyMap<Name, FileStatus>;
  /** Every path that it created, opened for writing, truncated, linked or renamed something to. */
  readonly written: readonly Name[];
}

export interface RecordedCall {
  /** From 1, in the order that they were made. */
  readonly number: number;
  readonly program: string;
  readonly call: string;
  /** A path, or whatever else says what it was about. */
  readonly subject: Name;
}
