import type { Log } from '../../errors.js';
import { errnoName } from '../../os/errno.js';
import type { OpenFiles } from '../open-files.js';
import { type Fields, hex, octal, quoted, TracedRequest } from '../trace.js';
import type { Signal } from './binding.js';
import { joinWords } from './encoding.js';
import type { OperationName } from './operations.js';

const text = (value: string | null): string => quoted(Buffer.from(value ?? '').toString('latin1'));

const onlyPath = (path: string): Fields => ({ path: text(path) });
const withMode = (path: string, mode: number): Fields => ({ path: text(path), mode: octal(mode) });
const withHandle = (path: string, fh: number): Fields => ({ path: text(path), fh });
const withXattr = (path: string, name: string, value?: Buffer): Fields => ({
  path: text(path),
  name: text(name),
  size: value?.length,
});
const withRange = (path: string, fh: number, _: Buffer, size: number, low: number, high: number): Fields => ({
  ...withHandle(path, fh),
  offset: joinWords(low, high),
  size,
});

/** The arguments that a trace shows. Each function takes the same parameters as its operation. */
const ARGUMENTS: Record<OperationName, (...args: never[]) => Fields> = {
  readdir: onlyPath,
  mknod: withMode,
  mkdir: withMode,
  symlink: (target: string, path: string) => ({ path: text(path), target: text(target) }),
  link: (target: string, path: string) => ({ path: text(path), target: text(target) }),
  unlink: onlyPath,
  rmdir: onlyPath,
  rename: (path: string, newPath: string) => ({ path: text(path), newpath: text(newPath) }),
  getattr: onlyPath,
  fgetattr: withHandle,
  statfs: () => ({}),
  readlink: onlyPath,
  chmod: withMode,
  chown: (path: string, uid: number, gid: number) => ({ path: text(path), uid: uid | 0, gid: gid | 0 }),
  utimens: (path: string, atimeMs: number, mtimeMs: number) => ({
    path: text(path),
    atime: Math.floor(atimeMs / 1000),
    mtime: Math.floor(mtimeMs / 1000),
  }),
  truncate: (path: string, low: number, high: number) => ({ path: text(path), size: joinWords(low, high) }),
  getxattr: withXattr,
  listxattr: (path: string, out: Buffer) => ({ path: text(path), size: out.length }),
  setxattr: withXattr,
  removexattr: withXattr,
  create: withMode,
  open: (path: string, flags: number) => ({ path: text(path), flags: hex(flags) }),
  read: withRange,
  write: withRange,
  ftruncate: (path: string, fh: number, low: number, high: number) => ({
    ...withHandle(path, fh),
    size: joinWords(low, high),
  }),
  flush: withHandle,
  release: withHandle,
  fsync: (path: string, _dataOnly: number, fh: number) => withHandle(path, fh),
  fsyncdir: onlyPath,
};

function resultsOf(name: OperationName, result: number, value: unknown): Fields {
  if (name === 'read' || name === 'write') return { bytes: result };
  return name === 'open' || name === 'create' ? { fh: Number(value) } : {};
}

/**
 * Starts to trace one of libfuse's calls, and returns a `signal` that writes its line. The binding does not tell the
 * caller's pid. For a call without a handle, the adapter fills in `traced.fields.ino` once the path is resolved.
 */
export function traceCall(
  trace: Log,
  openFiles: OpenFiles,
  { name, args, signal }: { name: OperationName; args: unknown[]; signal: Signal },
): { traced: TracedRequest; signal: Signal } {
  const fields = ARGUMENTS[name](...(args as never[]));
  const ino = typeof fields.fh === 'number' ? openFiles.get(fields.fh)?.ino : undefined;
  const traced = new TracedRequest(trace, name.toUpperCase(), { ino, ...fields });
  return {
    traced,
    signal(result, ...values) {
      signal(result, ...values);
      if (result < 0) traced.finish(errnoName(-result));
      else traced.finish('ok', resultsOf(name, result, values[0]));
    },
  };
}
