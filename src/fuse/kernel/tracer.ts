import type { Log } from '../../errors.js';
import { errnoName } from '../../os/errno.js';
import { ERRNO } from '../errno.js';
import { type Fields, hex, octal, quoted, TracedRequest } from '../trace.js';
import type { Send } from './channel.js';
import { ENTRY_OUT_BYTES, Opcode, type OpcodeName, OUT_HEADER_BYTES, UNANSWERED, Valid } from './protocol.js';
import type { Request } from './request.js';

/** What a trace shows of one kind of request: its main arguments, and the results in the body of its reply. */
interface Format {
  readonly args?: (request: Request) => Fields;
  readonly results?: (body: Buffer) => Fields;
}

const u64 = (body: Buffer, at: number): number => Number(body.readBigUInt64LE(at));
const nameAt = (request: Request, at: number): Fields => ({ name: quoted(request.name(at)) });
const secondName = (request: Request, at: number): string => quoted(request.name(at + request.name(at).length + 1));

const onlyName = (request: Request): Fields => nameAt(request, 0);
const handle = (request: Request): Fields => ({ fh: request.u64(0) });
const range = (request: Request): Fields => ({ ...handle(request), offset: request.u64(8), size: request.u32(16) });
const rename = (request: Request, at: number): Fields => ({
  ...nameAt(request, at),
  newparent: request.u64(0),
  newname: secondName(request, at),
});

function attributeChanges(request: Request): Fields {
  const valid = request.u32(0);
  const time = (isSet: number, isNow: number, at: number): Fields[string] =>
    valid & isNow ? 'now' : valid & isSet ? request.i64(at) : undefined;
  return {
    fh: valid & Valid.FH ? request.u64(8) : undefined,
    size: valid & Valid.SIZE ? request.u64(16) : undefined,
    mode: valid & Valid.MODE ? octal(request.u32(68)) : undefined,
    uid: valid & Valid.UID ? request.u32(76) : undefined,
    gid: valid & Valid.GID ? request.u32(80) : undefined,
    atime: time(Valid.ATIME, Valid.ATIME_NOW, 32),
    mtime: time(Valid.MTIME, Valid.MTIME_NOW, 40),
  };
}

const entry = (body: Buffer): Fields => ({ ino: u64(body, 0) });
const opened = (body: Buffer): Fields => ({ fh: u64(body, 0) });
const bytesRead = (body: Buffer): Fields => ({ bytes: body.length });
const bytesWritten = (body: Buffer): Fields => ({ bytes: body.readUInt32LE(0) });

/** The offsets are those of the structs in linux/fuse.h. */
const FORMATS: Record<OpcodeName, Format> = {
  LOOKUP: { args: onlyName, results: entry },
  FORGET: { args: (r) => ({ lookups: r.u64(0) }) },
  GETATTR: {},
  SETATTR: { args: attributeChanges },
  READLINK: {},
  SYMLINK: { args: (r) => ({ ...nameAt(r, 0), target: secondName(r, 0) }), results: entry },
  MKNOD: { args: (r) => ({ ...nameAt(r, 16), mode: octal(r.u32(0)) }), results: entry },
  MKDIR: { args: (r) => ({ ...nameAt(r, 8), mode: octal(r.u32(0)) }), results: entry },
  UNLINK: { args: onlyName },
  RMDIR: { args: onlyName },
  RENAME: { args: (r) => rename(r, 8) },
  LINK: { args: (r) => ({ ...nameAt(r, 8), target: r.u64(0) }), results: entry },
  OPEN: { args: (r) => ({ flags: hex(r.u32(0)) }), results: opened },
  READ: { args: range, results: bytesRead },
  WRITE: { args: range, results: bytesWritten },
  STATFS: {},
  RELEASE: { args: handle },
  FSYNC: { args: handle },
  SETXATTR: { args: (r) => ({ ...nameAt(r, 8), size: r.u32(0), flags: hex(r.u32(4)) }) },
  GETXATTR: { args: (r) => ({ ...nameAt(r, 8), size: r.u32(0) }) },
  LISTXATTR: { args: (r) => ({ size: r.u32(0) }) },
  REMOVEXATTR: { args: onlyName },
  FLUSH: { args: handle },
  INIT: { args: (r) => ({ version: `${r.u32(0)}.${r.u32(4)}`, flags: hex(r.u32(12)) }) },
  OPENDIR: { results: opened },
  READDIR: { args: range, results: bytesRead },
  RELEASEDIR: { args: handle },
  FSYNCDIR: { args: handle },
  CREATE: {
    args: (r) => ({ ...nameAt(r, 16), flags: hex(r.u32(0)), mode: octal(r.u32(4)) }),
    results: (body) => ({ ...entry(body), fh: u64(body, ENTRY_OUT_BYTES) }),
  },
  INTERRUPT: {},
  DESTROY: {},
  IOCTL: { args: (r) => ({ ...handle(r), command: hex(r.u32(12)) }) },
  BATCH_FORGET: { args: (r) => ({ inodes: r.u32(0) }) },
  FALLOCATE: { args: (r) => ({ ...handle(r), offset: r.u64(8), size: r.u64(16), mode: hex(r.u32(24)) }) },
  READDIRPLUS: { args: range, results: bytesRead },
  RENAME2: { args: (r) => ({ ...rename(r, 16), flags: hex(r.u32(8)) }) },
  LSEEK: {
    args: (r) => ({ ...handle(r), offset: r.u64(8), whence: r.u32(16) }),
    results: (body) => ({ offset: u64(body, 0) }),
  },
  COPY_FILE_RANGE: {
    args: (r) => ({ ...handle(r), offset: r.u64(8), tofh: r.u64(24), tooffset: r.u64(32), size: r.u64(40) }),
    results: bytesWritten,
  },
  SYNCFS: {},
};

const NAMES = new Map<number, OpcodeName>((Object.keys(Opcode) as OpcodeName[]).map((name) => [Opcode[name], name]));

/** Where both `fuse_in_header` and `fuse_out_header` have the request's id. */
const ID_AT = 8;
const STATUS_AT = 4;

/** Traces a connection by watching its messages, and matching replies to requests by id. It exists only with --debug. */
export class Tracer {
  private readonly unanswered = new Map<bigint, { traced: TracedRequest; format: Format }>();

  constructor(private readonly trace: Log) {}

  /** Wraps a function that reads the next request into `request`, and returns 0 if there was one. */
  watchRequests(receive: () => number, request: Request): () => number {
    return () => {
      const errno = receive();
      if (errno === 0) this.begin(request);
      return errno;
    };
  }

  watchReplies(send: Send): Send {
    return (message, length) => {
      const refusal = send(message, length);
      // After any other refusal the dispatcher answers again, with EIO.
      if (refusal === 0 || refusal === ERRNO.ENOENT) this.finish(message.subarray(0, length));
      return refusal;
    };
  }

  private begin(request: Request): void {
    const name = NAMES.get(request.opcode);
    const format = name ? FORMATS[name] : {};
    const fields = { ino: request.ino, ...format.args?.(request), pid: request.caller.pid };
    const traced = new TracedRequest(this.trace, name ?? `OPCODE_${request.opcode}`, fields);
    if (name && UNANSWERED.includes(name)) traced.finish('no reply');
    else this.unanswered.set(request.buffer.readBigUInt64LE(ID_AT), { traced, format });
  }

  private finish(reply: Buffer): void {
    const id = reply.readBigUInt64LE(ID_AT);
    const pending = this.unanswered.get(id);
    if (!pending) return;
    this.unanswered.delete(id);
    const { traced, format } = pending;
    const errno = -reply.readInt32LE(STATUS_AT);
    if (errno !== 0) return traced.finish(errnoName(errno));
    const results = format.results?.(reply.subarray(OUT_HEADER_BYTES));
    // A LOOKUP that finds nothing succeeds with inode 0, so that the kernel caches the miss.
    if (results?.ino === 0) traced.finish('ENOENT');
    else traced.finish('ok', results);
  }
}
