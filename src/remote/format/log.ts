import { damageIn } from '../../archive/verifier.js';
import { encode, NO_BYTES } from '../../store/schema.js';
import type { Objects } from '../objects/objects.js';
import { readConfig, remoteId } from './config.js';
import { unwrap, wrap } from './envelope.js';
import { type Keys, NONCE_BYTES } from './keys.js';
import { decodeEntry, type Entry, ENTRY, RemoteDamage, remoteDamage } from './records.js';

const FOLDER = 'log';
const DIGITS = 12;
const READ_AT_ONCE = 16;

/** The last entry that was read. */
export interface Position {
  readonly number: number;
  readonly nonce: Buffer;
  readonly epoch: number;
}

export const START: Position = { number: 0, nonce: NO_BYTES, epoch: 0 };

/** State that `Log` keeps up to date by applying entries to it: a `Catalog` or a `Replica`. */
export interface LogConsumer {
  readonly position: Position;
  /**
   * Applies the next entry, or a snapshot that replaces all earlier entries, and moves to `position`. With
   * `isSalvaging`, it skips the blocks of a snapshot that cannot be read.
   */
  apply(entry: Entry, position: Position, isSalvaging?: boolean): Promise<void>;
  /**
   * If set, this is called for damage in the log, which then throws nothing, and the readable entries are still
   * applied.
   */
  readonly onDamage?: ((problem: string) => void) | undefined;
  skipTo(position: Position): void;
}

interface Read {
  readonly entry: Entry;
  readonly position: Position;
}

const nameOf = (number: number): string => String(number).padStart(DIGITS, '0');
const pathOf = (number: number): string => `${FOLDER}/${nameOf(number)}`;

function replaced(): RemoteDamage {
  const advice = "To send everything again, run 'yore remote remove' and then 'yore remote add'.";
  return new RemoteDamage(`The remote has lost entries that it had, or has been replaced.\n${advice}`);
}

/**
 * The one sequence of entries that all devices append to, each by creating the object with the next number. Entries
 * before a snapshot are deleted, so a device that is behind can create a deleted number again. Such an entry is void.
 * The entry with the highest number is never void, and it names the latest snapshot. So no entry is applied, not even
 * our own, until the highest has been read.
 */
export class Log {
  constructor(
    private readonly objects: Objects,
    private readonly keys: Keys,
  ) {}

  /** Brings a consumer to the end of the log. */
  async follow(consumer: LogConsumer): Promise<void> {
    await this.advance(consumer);
  }

  /**
   * Tries to add an entry just after the consumer's position, and then brings the consumer to the end. Returns whether
   * the entry is known to be part of the log.
   */
  async append(consumer: LogConsumer, given: Entry): Promise<boolean> {
    const { position: before } = consumer;
    const number = before.number + 1;
    const entry = { ...given, previous: before.nonce, epoch: given.snapshot ? number : before.epoch };
    const sealed = await wrap(this.keys, pathOf(number), encode(ENTRY, entry));
    const position = { number, nonce: Buffer.from(sealed.subarray(0, NONCE_BYTES)), epoch: entry.epoch };
    const isCreated = await this.objects.create(pathOf(number), sealed);
    return this.advance(consumer, position, isCreated ? { entry, position } : undefined);
  }

  /**
   * Throws unless the remote is still the one that `consumer` has been reading. `consumer` must be at the end of the
   * log.
   */
  async confirm(consumer: LogConsumer): Promise<void> {
    for (;;) {
      const { number, nonce } = consumer.position;
      const isSame =
        number === 0
          ? (await readConfig(this.objects))?.id === remoteId(this.keys)
          : (await this.objects.read(pathOf(number), { offset: 0, length: NONCE_BYTES }))?.equals(nonce);
      if (isSame) return;
      await this.follow(consumer);
      if (consumer.position.number === number) throw replaced();
    }
  }

  async removeBefore(number: number): Promise<void> {
    for await (const found of this.numbers(0)) if (found < number) await this.objects.remove(pathOf(found));
  }

  /**
   * Applies entries up to the end of the log, and returns whether the one at `watched` was among them. `written` is an
   * entry that we have just created, and need not read back.
   */
  private async advance(consumer: LogConsumer, watched?: Position, written?: Read): Promise<boolean> {
    let isSeen = false;
    let last = await this.lastNumber(consumer.position.number);
    const read = async (number: number): Promise<Read | undefined> =>
      number === written?.position.number ? written : this.read(number);
    const apply = async ({ entry, position }: Read): Promise<void> => {
      await consumer.apply(entry, position);
      isSeen ||= watched?.nonce.equals(position.nonce) ?? false;
    };
    if (written && last === written.position.number) await apply(written);
    while (consumer.position.number < last) {
      const [from, listed] = [consumer.position.number, last];
      const numbers = Array.from({ length: Math.min(READ_AT_ONCE, last - from) }, (_, i) => from + 1 + i);
      try {
        const next = await Promise.all(numbers.map(read));
        last = await this.lastNumber(last);
        const head = numbers.at(-1) === last ? next.at(-1) : await this.read(last);
        const { epoch } = required(head, last).position;
        if (epoch > from) await apply(checkedSnapshot(required(await this.read(epoch), epoch)));
        else for (const [i, found] of next.entries()) await apply(checkedNext(required(found, numbers[i]!), consumer));
      } catch (error) {
        // A snapshot may have replaced the missing entry just now.
        if (!(error instanceof RemoteDamage)) throw error;
        last = await this.lastNumber(last);
        if (last !== listed) continue;
        const advice =
          "Mend it from a device with 'yore check --remotes --repair', or take the rest with 'yore clone --salvage'.";
        if (!consumer.onDamage)
          throw error.message.includes('\n') ? error : new RemoteDamage(`${error.message}\n${advice}`);
        consumer.onDamage(error.message);
        await this.salvage(consumer, last);
      }
    }
    return isSeen;
  }

  private async salvage(consumer: LogConsumer, last: number): Promise<void> {
    for await (const number of this.numbers(consumer.position.number)) {
      if (number > last) break;
      await damageIn(async () => {
        const { entry, position } = required(await this.read(number), number);
        await consumer.apply(entry, position, true);
      });
    }
    const nonce = (await this.objects.read(pathOf(last), { offset: 0, length: NONCE_BYTES })) ?? NO_BYTES;
    consumer.skipTo({ number: last, nonce, epoch: consumer.position.epoch });
  }

  private async read(number: number): Promise<Read | undefined> {
    const sealed = await this.objects.read(pathOf(number));
    if (!sealed) return undefined;
    const entry = decodeEntry(await unwrap(this.keys, pathOf(number), sealed), pathOf(number));
    return { entry, position: { number, nonce: Buffer.from(sealed.subarray(0, NONCE_BYTES)), epoch: entry.epoch } };
  }

  /**
   * Returns the highest entry number, and throws if that is below `known`. It lists twice before it throws, since a
   * listing can miss entries while the folder changes.
   */
  private async lastNumber(known: number): Promise<number> {
    for (let tries = 0; tries < 2; tries++) {
      let last = 0;
      for await (const number of this.numbers(Math.max(0, known - 1))) last = Math.max(last, number);
      if (last >= known) return last;
    }
    throw replaced();
  }

  private async *numbers(after: number): AsyncGenerator<number> {
    for await (const { name } of this.objects.list(FOLDER, nameOf(after)))
      if (name.length === DIGITS && /^\d+$/.test(name)) yield Number(name);
  }
}

function required(read: Read | undefined, number: number): Read {
  if (!read) throw remoteDamage(`${pathOf(number)} is missing`);
  return read;
}

function checkedSnapshot(read: Read): Read {
  if (!read.entry.snapshot) throw remoteDamage(`${pathOf(read.position.number)} is not the snapshot that it should be`);
  return read;
}

function checkedNext(read: Read, { position }: LogConsumer): Read {
  if (!read.entry.previous.equals(position.nonce)) throw replaced();
  return read;
}
