/** An operation's log: a `Recording` in the form that is stored and sent. */
import { NO_BYTES, decode, encode, messageCodec } from '../store/schema.js';
import type { Name } from '../volume/file-system.js';
import { bytesOf } from '../volume/paths.js';
import type { RecordedFile, Recording } from './trace/recording.js';

export interface LoggedFile extends RecordedFile {
  /** The SHA-256 of an input from outside the volume. Otherwise empty. */
  readonly digest: Buffer;
  readonly size: number;
}

export interface OperationLog extends Recording {
  readonly files: readonly LoggedFile[];
  readonly written: readonly Name[];
}

/** `T` with each `Name` as a Buffer, as protobuf has it. */
type Wire<T> = {
  [Key in keyof T]: T[Key] extends string ? Buffer : T[Key] extends readonly string[] ? Buffer[] : T[Key];
};

const LOG = messageCodec<Wire<Omit<OperationLog, 'files'>> & { files: Wire<LoggedFile>[] }>('OperationLog');

export const nameOf = (bytes: Buffer): Name => bytes.toString('latin1');

export function logOf(recording: Recording, written: readonly Name[]): OperationLog {
  return { ...recording, written, files: recording.files.map((file) => ({ ...file, digest: NO_BYTES, size: 0 })) };
}

export function encodeLog({ argv, env, cwd, setup, files, written, calls }: OperationLog): Buffer {
  return encode(LOG, {
    argv: argv.map(bytesOf),
    env: env.map(bytesOf),
    cwd: bytesOf(cwd),
    setup,
    files: files.map((file) => ({ ...file, path: bytesOf(file.path), target: bytesOf(file.target) })),
    written: written.map(bytesOf),
    calls,
  });
}

export function decodeLog(bytes: Buffer): OperationLog {
  const { argv, env, cwd, setup, files, written, calls } = decode(LOG, bytes);
  return {
    argv: argv.map(nameOf),
    env: env.map(nameOf),
    cwd: nameOf(cwd),
    setup,
    files: files.map(({ path, mode, target, isInput, digest, size }) => ({
      path: nameOf(path),
      mode,
      target: nameOf(target),
      isInput,
      digest,
      size,
    })),
    written: written.map(nameOf),
    calls,
  };
}

export const isDependency = ({ digest }: LoggedFile): boolean => digest.length > 0;

/** A path on the machine as a path in the volume, if it lies there. */
export function inVolume(path: Name, mountPoint: Name): Name | undefined {
  return path.startsWith(`${mountPoint}/`) ? path.slice(mountPoint.length + 1) : undefined;
}

/** The base name of a command's program, by which its runs are grouped. */
export function programOf(command: readonly Buffer[]): Name {
  return nameOf(command[0] ?? NO_BYTES)
    .replace(/^.*\//s, '')
    .slice(0, 64);
}
