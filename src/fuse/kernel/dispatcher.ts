import { type Log, NotReady } from '../../errors.js';
import { ERRNO, errnoFor } from '../errno.js';
import { errnoName } from '../../os/errno.js';
import type { Answers } from './announce/answers.js';
import type { Send } from './channel.js';
import type { Context, Operation } from './operations/operation.js';
import { operationTable } from './operations/table.js';
import { Opcode, OUT_HEADER_BYTES, type OpcodeName, UNANSWERED } from './protocol.js';
import { Reply } from './reply.js';

interface Route {
  readonly name: string;
  readonly operation: Operation;
  readonly answered: boolean;
}

/**
 * For an opcode without a handler. After ENOSYS the kernel falls back to another request, or stops sending this one.
 */
const UNKNOWN: Route = { name: 'An unknown request', operation: () => ERRNO.ENOSYS, answered: true };

/** Calls each request's handler, and makes sure that the request gets exactly one reply, also if the handler throws. */
export class Dispatcher {
  private readonly routes: (Route | undefined)[] = [];
  private readonly deferred = new Set<Promise<void>>();
  private readonly bareReply = new Reply(OUT_HEADER_BYTES);

  constructor(
    private readonly context: Context,
    private readonly send: Send,
    private readonly log: Log,
    private readonly announcer: Answers,
  ) {
    for (const [name, operation] of Object.entries(operationTable()) as [OpcodeName, Operation][]) {
      this.routes[Opcode[name]] = { name, operation, answered: !UNANSWERED.includes(name) };
    }
  }

  /** Whether any reply is waiting for asynchronous work, which needs the event loop to run. */
  get hasDeferred(): boolean {
    return this.deferred.size > 0;
  }

  async whenIdle(): Promise<void> {
    while (this.deferred.size > 0) await Promise.all(this.deferred);
  }

  /** Serves the request in the context's buffer. Never throws. */
  dispatch(): void {
    const { request, reply } = this.context;
    const route = this.routes[request.opcode] ?? UNKNOWN;
    let outcome: ReturnType<Operation>;
    reply.clear();
    try {
      const { announcer, context } = this;
      outcome = request.pid === announcer.pid ? announcer.serve(context, route.operation) : route.operation(context);
    } catch (error) {
      if (error instanceof NotReady) return this.postpone(route, error);
      outcome = errnoFor(error, `${route.name} of inode ${request.ino}`, this.log);
    }
    if (!route.answered) return;

    const { idLow, idHigh } = request;
    if (outcome instanceof Promise) this.defer(route, outcome, idLow, idHigh);
    else if (typeof outcome === 'number') this.answerBare(outcome, idLow, idHigh);
    else this.checkSent(route, this.send(reply.buffer, reply.seal(0, idLow, idHigh)), idLow, idHigh);
  }

  /** Copies the reply that the handler has built, and sends it once `work` has succeeded. */
  private defer(route: Route, work: Promise<void>, idLow: number, idHigh: number): void {
    const { reply } = this.context;
    const message = Buffer.from(reply.buffer.subarray(0, reply.seal(0, idLow, idHigh)));
    this.track(
      work.then(
        () => this.checkSent(route, this.send(message, message.length), idLow, idHigh),
        (error: unknown) => this.answerBare(errnoFor(error, route.name, this.log), idLow, idHigh),
      ),
    );
  }

  /** Dispatches the request again once the content that it reads is local. Other requests are served meanwhile. */
  private postpone(route: Route, { wait }: NotReady): void {
    const { fs, request } = this.context;
    const { idLow, idHigh } = request;
    const message = Buffer.from(request.message);
    const again = async (): Promise<void> => {
      await wait();
      while (fs.stall) await fs.stall;
      message.copy(request.buffer);
      this.dispatch();
    };
    this.track(
      again().catch((error: unknown) => this.answerBare(errnoFor(error, route.name, this.log), idLow, idHigh)),
    );
  }

  private track(work: Promise<void>): void {
    const tracked: Promise<void> = work.then(() => void this.deferred.delete(tracked));
    this.deferred.add(tracked);
  }

  private answerBare(errno: number, idLow: number, idHigh: number): void {
    this.send(this.bareReply.buffer, this.bareReply.seal(-errno, idLow, idHigh));
  }

  /** `refusal` is the result of `send`. If the kernel rejected the reply, the request is answered with EIO. */
  private checkSent(route: Route, refusal: number, idLow: number, idHigh: number): void {
    // ENOENT means that the connection has ended, and nobody waits any more.
    if (refusal === 0 || refusal === ERRNO.ENOENT) return;
    this.log(`The kernel refused the reply to ${route.name}: ${errnoName(refusal)}`);
    this.answerBare(ERRNO.EIO, idLow, idHigh);
  }
}
