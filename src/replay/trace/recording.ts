/** What it takes to run a command again. Paths are absolute and free of symbolic links, and like all `Name`s hold bytes. */
import type { Name } from '../../volume/file-system.js';

/** A file, folder or link as it was before the command first touched it. */
export interface RecordedFile {
  readonly path: Name;
  /** Includes the type bits: a folder, a symbolic link or a regular file. */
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

/**
 * The stat fields that show whether a file is still as the command saw it. `device`, `ino` and the times, which are in
 * nanoseconds, are decimal strings.
 */
export interface FileStatus {
  readonly device: string;
  readonly ino: string;
  readonly size: number;
  readonly mtime: string;
  readonly ctime: string;
}

export interface Trace {
  readonly recording: Recording;
  /** The status of each input, by path, when the command first touched it. */
  readonly inputs: ReadonlyMap<Name, FileStatus>;
  /** Every path that the command created, opened for writing, truncated, linked or renamed something to. */
  readonly written: readonly Name[];
}

export interface RecordedCall {
  /** From 1, in the order that they were made. */
  readonly number: number;
  readonly program: string;
  readonly call: string;
  /** The call's path, or another description of its object, such as `fd 1`. */
  readonly subject: Name;
}
