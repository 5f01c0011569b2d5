/**
 * Answers the announcer's requests, and never lets one change the volume. The kernel removes only a name that exists,
 * and creates only one that does not, so the announcer's lookups are told how things were before the edit. Nothing that
 * it is told may be cached: every other process asks again, and learns the truth.
 */
import { randomUUID } from 'node:crypto';
import type { Attributes, FileSystem, Name, TreeEvent } from '../../../volume/file-system.js';
import { isFolder, opensForWriting, S_IFDIR, S_IFREG } from '../../../volume/modes.js';
import { ERRNO } from '../../errno.js';
import { cacheSeconds, type Context, type Operation } from '../operations/operation.js';
import { FOPEN_KEEP_CACHE, FOPEN_NOFLUSH, Opcode } from '../protocol.js';
import { PROBE_ERROR } from './calls.js';
import { keyOf, Plan } from './plan.js';

const UNCACHED = 0;
/** The volume's handles are positive, so the release of this one does nothing. */
const NO_HANDLE = 0;
const OWNER_WRITE_AND_SEARCH = 0o300;
const EPOCH = { sec: 0, nsec: 0 };
/** Stand-ins are numbered downwards from just below history, where no live inode gets to. */
const FIRST_STAND_IN = 2 ** 52 - 1;

export type Phase = 'removed' | 'created' | 'changed';

export class Answers {
  /** The announcer's process, while there is one. */
  pid: number | undefined;
  readonly probe: Name = randomUUID();
  private plan = new Plan();
  private phase: Phase = 'changed';
  /** The name that the latest lookup was misled about. The kernel keeps its folder locked until the request that follows. */
  private staged: string | undefined;
  /** The deleted folders that the kernel had forgotten, and that stand-ins have brought back under their own numbers. */
  private readonly revived = new Set<number>();
  private nextStandIn = FIRST_STAND_IN;

  constructor(private readonly fs: FileSystem) {}

  begin(plan: Plan, phase: Phase): void {
    [this.plan, this.phase, this.staged] = [plan, phase, undefined];
    this.revived.clear();
  }

  /** Serves a request of the announcer. `ordinary` is how anyone else's would be served. */
  serve(context: Context, ordinary: Operation): ReturnType<Operation> {
    const { fs, request, reply } = context;
    switch (request.opcode) {
      case Opcode.LOOKUP:
        return this.lookUp(context, ordinary);
      case Opcode.GETATTR:
        return this.describe(context);
      case Opcode.SETATTR:
        return void reply.attributes(fs.getattr(request.ino), cacheSeconds(fs, request.ino));
      case Opcode.OPEN:
        if (!opensForWriting(request.u32(0))) return ERRNO.EPERM;
        return void reply.opened(NO_HANDLE, FOPEN_KEEP_CACHE | FOPEN_NOFLUSH);
      case Opcode.FLUSH:
        return undefined;
      case Opcode.GETXATTR:
        return ERRNO.ENODATA;
      case Opcode.UNLINK:
      case Opcode.RMDIR:
        // Otherwise the kernel holds a real file at that name, and would mark it as deleted.
        return this.isStaged('removed', request.ino, request.name(0)) ? undefined : ERRNO.EPERM;
      case Opcode.MKNOD:
        return this.create(context, request.name(16), S_IFREG);
      case Opcode.MKDIR:
        return this.create(context, request.name(8), S_IFDIR);
      case Opcode.FORGET:
      case Opcode.BATCH_FORGET:
      case Opcode.RELEASE:
        return ordinary(context);
      default:
        return ERRNO.EPERM;
    }
  }

  private isStaged(phase: Phase, folder: number, name: Name): boolean {
    return this.phase === phase && this.staged === keyOf(folder, name);
  }

  private lookUp(context: Context, ordinary: Operation): ReturnType<Operation> {
    const { request, reply } = context;
    const [folder, name] = [request.ino, request.name(0)];
    const key = keyOf(folder, name);
    this.staged = undefined;
    if (name === this.probe) return ERRNO[PROBE_ERROR];
    const event = this.phase === 'changed' ? undefined : this.plan[this.phase].get(key);
    // If the name has changed again since the edit, that change has an event of its own, which must be the last.
    if (!event || this.holderOf(folder, name) !== this.plan.created.get(key)?.ino)
      return this.revived.has(folder) ? ERRNO.ENOENT : ordinary(context);
    this.staged = key;
    if (event.kind === 'created') return ERRNO.ENOENT;
    return void reply.entry(this.formerHolder(context, event), UNCACHED);
  }

  private holderOf(folder: number, name: Name): number | undefined {
    const ino = this.revived.has(folder) ? undefined : this.fs.lookup(folder, name)?.ino;
    if (ino !== undefined) this.fs.forget(ino, 1);
    return ino;
  }

  /** A deleted inode is shown itself, so that watches on it end. One that lives on under another name must not be. */
  private formerHolder(context: Context, { ino, type }: TreeEvent): Attributes {
    if (this.fs.namesOf(ino).length > 0) return standIn(context, this.nextStandIn--, type);
    const deleted = this.fs.retain(ino);
    if (!deleted && type === S_IFDIR) this.revived.add(ino);
    return deleted ?? standIn(context, ino, type);
  }

  /** The kernel asks again before it refuses for want of permission, and then finds the user's own folder writable. */
  private describe(context: Context): void {
    const { fs, request, reply } = context;
    const { ino, caller } = request;
    const real = this.revived.has(ino) ? standIn(context, ino, S_IFDIR) : fs.getattr(ino);
    const isOwnFolder = isFolder(real) && real.uid === caller.uid && caller.uid !== 0;
    const mode = isOwnFolder ? real.mode | OWNER_WRITE_AND_SEARCH : real.mode;
    reply.attributes({ ...real, mode }, mode === real.mode && real.nlink > 0 ? cacheSeconds(fs, ino) : UNCACHED);
  }

  /** Not with the real inode: the kernel would take its size from this reply even after a later write. */
  private create(context: Context, name: Name, type: number): number | undefined {
    const { request, reply } = context;
    if (!this.isStaged('created', request.ino, name)) return ERRNO.EPERM;
    this.plan.created.delete(keyOf(request.ino, name));
    reply.entry(standIn(context, this.nextStandIn--, type), UNCACHED);
    return undefined;
  }
}

/** An inode that exists only in the kernel, and that only the announcer sees. */
function standIn({ request }: Context, ino: number, type: number): Attributes {
  const { uid, gid } = request.caller;
  const times = { atime: EPOCH, mtime: EPOCH, ctime: EPOCH };
  return { ino, mode: type | 0o700, nlink: 0, uid, gid, rdev: 0, size: 0, blocks: 0, ...times };
}
