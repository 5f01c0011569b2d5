import { performance } from 'node:perf_hooks';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import type { Log } from '../../errors.js';
import type { FileSystem } from '../../volume/file-system.js';
import { ERRNO } from '../errno.js';
import { errnoName } from '../../os/errno.js';
import { OpenFiles } from '../open-files.js';
import { Announcer } from './announce/announcer.js';
import { Channel } from './channel.js';
import { DirectWrites } from './direct-writes.js';
import { Dispatcher } from './dispatcher.js';
import { Invalidator } from './invalidator.js';
import { StaleInodes } from './stale-inodes.js';
import { Preloader } from './preloader.js';
import { MESSAGE_BYTES } from './protocol.js';
import { Reply } from './reply.js';
import { Request } from './request.js';
import { Spinner } from './spinner.js';
import { Tracer } from './tracer.js';

/** The longest that timers, sockets and finished I/O wait while requests keep coming. */
const SLICE_MS = 2;
/** How long to block for a request before sleeping. A sleep costs each short pause of a caller two thread switches. */
const BRIEF_WAIT_MS = 1;
/** How many queued requests are still served once we are told to stop. Busy callers could go on for ever. */
const LAST_REQUESTS = 1000;

/** Serves one connection on this thread, in the order that requests come, until it ends. */
export class Server {
  /** Resolves once the descriptor is closed, and the handles are dealt with as `Mount.ended` says. */
  readonly ended: Promise<void>;
  readonly announcer: Announcer;
  private readonly request = new Request();
  /** Reads the next request into `request`. Returns as `Channel.receive` does. */
  private readonly receive: () => number;
  private readonly spinner: Spinner;
  private readonly channel: Channel;
  private readonly invalidator: Invalidator;
  private readonly pageInvalidator: Invalidator;
  private readonly openFiles: OpenFiles;
  private readonly dispatcher: Dispatcher;
  private serving = true;

  constructor(
    private readonly fs: FileSystem,
    fd: number,
    mountPoint: string,
    private readonly log: Log,
    trace?: Log,
  ) {
    this.channel = new Channel(fd);
    const tracer = trace && new Tracer(trace);
    const receive = (): number => this.channel.receive(this.request.buffer);
    this.receive = tracer?.watchRequests(receive, this.request) ?? receive;
    this.spinner = new Spinner(this.receive);
    this.invalidator = new Invalidator(fd, log);
    this.pageInvalidator = new Invalidator(fd, log);
    this.openFiles = new OpenFiles(fs);
    const context = {
      fs,
      openFiles: this.openFiles,
      directWrites: new DirectWrites(fs, this.openFiles, this.pageInvalidator),
      preloader: new Preloader(fs, this.openFiles, this.channel.send),
      staleInodes: new StaleInodes(),
      request: this.request,
      reply: new Reply(MESSAGE_BYTES),
      expire: (ino: number): void => this.invalidator.expire(ino),
    };
    this.announcer = new Announcer(fs, mountPoint, log);
    const send = tracer?.watchReplies(this.channel.send) ?? this.channel.send;
    this.dispatcher = new Dispatcher(context, send, log, this.announcer.answers);
    fs.onEvents = (events, invalidated) => this.announcer.announce(events, invalidated);
    fs.onInvalidate = (changes) => {
      this.openFiles.changed(changes);
      return context.staleInodes.markUntil(this.invalidator.invalidate(changes), changes);
    };
    this.ended = this.run();
  }

  /** Ends the connection from this side. */
  async stop(): Promise<void> {
    await this.stopInvalidating();
    if (this.serving) this.channel.wake();
    this.serving = false;
    await this.ended;
  }

  private async stopInvalidating(): Promise<void> {
    await Promise.all([this.announcer.pause(), this.invalidator.stop(), this.pageInvalidator.stop()]);
  }

  private async run(): Promise<void> {
    while (this.serving) {
      if (this.fs.stall) await this.fs.stall;
      else if (this.serveSlice() === 'idle') await this.channel.sleep();
      else await yieldToEventLoop();
    }
    this.fs.onInvalidate = undefined;
    this.fs.onEvents = undefined;
    await this.stopInvalidating();
    const unmounted = await this.serveLast();
    await this.dispatcher.whenIdle();
    this.channel.close();
    if (unmounted) await this.openFiles.releaseAll(this.log);
  }

  /** Serves what is queued, and tells whether the kernel has ended the connection, as it does once no file is open. */
  private async serveLast(): Promise<boolean> {
    for (let served = 0; served < LAST_REQUESTS; served++) {
      while (this.fs.stall) await this.fs.stall;
      const errno = this.receive();
      if (errno !== 0) return errno === ERRNO.ENODEV;
      this.dispatcher.dispatch();
    }
    return false;
  }

  /** Serves requests for up to SLICE_MS. Returns 'idle' if none is left. */
  private serveSlice(): 'idle' | 'busy' {
    const sliceEnd = performance.now() + SLICE_MS;
    while (this.serving && !this.fs.stall && performance.now() < sliceEnd) {
      const errno = this.nextRequest();
      if (errno === ERRNO.EAGAIN) return 'idle';
      if (errno === 0) this.dispatcher.dispatch();
      else this.hangUp(errno);
    }
    return 'busy';
  }

  /** Reads a request, spinning and then blocking briefly if none is there yet. Returns as `Channel.receive` does. */
  private nextRequest(): number {
    let errno = this.receive();
    // Waiting here blocks the event loop, and so would delay the deferred reply that the caller most likely waits for.
    if (errno !== ERRNO.EAGAIN || this.dispatcher.hasDeferred) return errno;
    errno = this.spinner.spin();
    return errno === ERRNO.EAGAIN && this.channel.waitBriefly(BRIEF_WAIT_MS) ? this.receive() : errno;
  }

  private hangUp(errno: number): void {
    if (errno !== ERRNO.ENODEV) this.log(`Cannot read from the kernel: ${errnoName(errno)}`);
    this.serving = false;
  }
}
