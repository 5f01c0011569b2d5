import type { Readable, Writable } from 'node:stream';
import { messageOf, YoreError } from '../errors.js';
import { decode, encode, type Kind, type Message, VERSION, violation } from './messages.js';

const MAGIC = 'yore';
const GREETING = encode({ kind: 'hello', magic: MAGIC, version: VERSION });
const LONGEST_REASON = 2000;

/** Messages over a pair of streams. A send waits while the other side is behind, which bounds memory. */
export class Channel {
  sent = 0;
  received = 0;
  private readonly chunks: AsyncIterator<Buffer>;
  private pending: Buffer = Buffer.alloc(0);
  private isBroken = false;
  private wake: (() => void) | undefined;

  constructor(
    private readonly input: Readable,
    private readonly output: Writable,
  ) {
    this.chunks = input[Symbol.asyncIterator]() as AsyncIterator<Buffer>;
    const broken = (): void => {
      this.isBroken = true;
      this.wake?.();
    };
    input.on('error', () => undefined);
    output.on('error', broken).on('close', broken);
    output.on('drain', () => this.wake?.());
  }

  async greet(): Promise<void> {
    await this.send({ kind: 'hello', magic: MAGIC, version: VERSION });
    // Text from a login script could pass for the start of a long message, which would never end.
    while (this.pending.length < GREETING.length) await this.fill();
    if (!this.pending.subarray(0, GREETING.length).includes(MAGIC) || this.pending[0] !== GREETING[0])
      throw new YoreError('EPROTO', 'The other side does not answer as yore. See that its login prints nothing.');
    const { version } = await this.receive('hello');
    if (version !== VERSION) {
      const problem = `The two sides speak versions ${VERSION} and ${version} of the copy protocol.`;
      throw new YoreError('EPROTO', `${problem} Install the same release of yore on both.`);
    }
  }

  /** Calls must not overlap. */
  async send(message: Message): Promise<void> {
    const frame = encode(message);
    this.sent += frame.length;
    if (!this.isBroken && !this.output.write(frame)) await new Promise<void>((resolve) => (this.wake = resolve));
    if (this.isBroken) throw hungUp();
  }

  /** The next message, which must be of one of these kinds. Calls must not overlap. */
  async receive<K extends Kind>(...kinds: K[]): Promise<Message<K>> {
    let frame;
    while (!(frame = decode(this.pending))) await this.fill();
    const [message, length] = frame;
    this.pending = this.pending.subarray(length);
    if (message.kind === 'fatal') throw new YoreError('ECONNABORTED', message.reason.replaceAll('\n', ' '));
    if (!(kinds as Kind[]).includes(message.kind)) throw violation(`'${message.kind}' came out of turn`);
    return message as Message<K>;
  }

  /** Call it after a send has failed. Returns the error that the other side reported before it hung up, if any. */
  async readPeerError(): Promise<unknown> {
    try {
      for (;;) await this.receive('hello', 'request', 'sums');
    } catch (error) {
      return error;
    }
  }

  /** Tells the other side of `error`, if there is one, and hangs up. */
  close(error?: unknown): void {
    if (error !== undefined && !this.isBroken)
      this.output.write(encode({ kind: 'fatal', reason: messageOf(error).slice(0, LONGEST_REASON) }));
    this.isBroken = true;
    this.wake?.();
    this.output.end();
    this.input.destroy();
  }

  private async fill(): Promise<void> {
    const chunk = await this.chunks.next().catch(() => undefined);
    if (!chunk || chunk.done) throw hungUp();
    this.received += chunk.value.length;
    this.pending = this.pending.length === 0 ? chunk.value : Buffer.concat([this.pending, chunk.value]);
  }
}

function hungUp(): YoreError {
  return new YoreError('EPIPE', 'The other side hung up. Run the copy again to finish it.');
}
