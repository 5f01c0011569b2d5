import { damageIn } from '../../archive/verifier.js';
import { encode, NO_BYTES } from '../../store/schema.js';
import { COPIES } from '../objects/names.js';
import type { Objects } from '../objects/objects.js';
import { RemoteFull } from '../objects/remote-full.js';
import { unwrap, wrap } from './envelope.js';
import { type Keys, NONCE_BYTES, unseal } from './keys.js';
import { ListingLag } from './listing-lag.js';
import { decodeEntry, type Entry, ENTRY, FIRST_FORMAT, REMOTE_FORMAT, RemoteDamage, remoteDamage } from './records.js';

const FOLDER = 'log';
const DIGITS = 12;
const READ_AT_ONCE = 16;

/** The last entry that was read. */
export interface Position {
  readonly number: number;
  readonly nonce: Buffer;
  readonly epoch: number;
  /** Read it with `formatAt`. */
  readonly format?: number;
}

export const START: Position = { number: 0, nonce: NO_BYTES, epoch: 0 };

/**
 * The remote's format as of a position. An entry raises it, so the entry that is appended after a position may use all
 * that this format allows.
 */
export function formatAt({ format }: Position): number {
  return format || FIRST_FORMAT;
}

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
const copyOf = (number: number): string => `${COPIES}/${nameOf(number)}`;

/** The log no longer has the last entry that a consumer has read. */
export class RolledBack extends RemoteDamage {
  constructor() {
    const advice = 'To send again what it lost, run: yore check --remotes --repair';
    super(`The remote has lost entries that it had, as if an older copy had been put in its place.\n${advice}`);
  }
}

/**
 * The one sequence of entries that all devices append to, each by creating the object with the next number. Entries
 * before a snapshot are deleted, so a device that is behind can create a deleted number again. Such an entry is void.
 * The entry with the highest number is never void, and it names the latest snapshot. So no entry is applied, not even
 * our own, until the highest has been read.
 *
 * All earlier history hangs on a snapshot's entry, so that has a second copy, which is read if the entry cannot be.
 */
export class Log {
  constructor(
    private readonly objects: Objects,
    private readonly keys: Keys,
    private readonly revise = (entry: Entry): Entry => entry,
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
    const entry = {
      ...given,
      format: Math.max(given.format, formatAt(before)),
      previous: before.nonce,
      epoch: given.snapshot ? number : before.epoch,
      device: given.device && { ...given.device, knownFormat: REMOTE_FORMAT },
      snapshot: given.snapshot && { ...given.snapshot, hasCopy: true },
    };
    const sealed = await wrap(this.keys, pathOf(number), encode(ENTRY, entry));
    const position = positionOf(number, sealed, entry);
    const isCreated = await this.objects.create(pathOf(number), sealed);
    const isInLog = await this.advance(consumer, position, isCreated ? { entry, position } : undefined);
    // Only now, so that no copy is of an entry that lost its race. On a full remote, a later push makes the copy.
    if (isInLog && entry.snapshot)
      await this.objects.create(copyOf(number), sealed).catch((error: unknown) => {
        if (!(error instanceof RemoteFull)) throw error;
      });
    return isInLog;
  }

  /**
   * Throws `RolledBack` unless the log still has the last entry that `consumer` read. `consumer` must be at the end of
   * the log.
   */
  async confirm(consumer: LogConsumer): Promise<void> {
    for (;;) {
      const { number } = consumer.position;
      if (await this.has(consumer.position)) return;
      await this.follow(consumer);
      if (consumer.position.number === number) throw new RolledBack();
    }
  }

  /**
   * Whether the log has lost the entry at a position, and not by a collection. It applies nothing. An entry that cannot
   * be read is damaged, and does not count as lost.
   */
  async hasLost(position: Position): Promise<boolean> {
    if (await this.has(position)) return false;
    try {
      const last = await this.lastNumber(position.number);
      if (required(await this.read(last), last).position.epoch > position.number) return false;
      return (await this.read(position.number)) !== undefined;
    } catch (error) {
      if (!(error instanceof RemoteDamage)) throw error;
      return error instanceof RolledBack;
    }
  }

  /** Whether an entry near the start of the log opens with our key. Undefined if the log is empty. */
  async isOurs(): Promise<boolean | undefined> {
    let tried = 0;
    for await (const number of this.numbers(0)) {
      if (await this.soundBytes(number, pathOf(number))) return true;
      if (++tried === READ_AT_ONCE) break;
    }
    return tried > 0 ? false : undefined;
  }

  /** The format of the last entry, which may be unknown to a device that is behind. */
  async lastFormat(): Promise<number> {
    const last = await this.lastNumber(0);
    let format = FIRST_FORMAT;
    await damageIn(async () => void (format = formatAt((await this.read(last))?.position ?? START)));
    return format;
  }

  async removeBefore(number: number): Promise<void> {
    for await (const found of this.numbers(0)) if (found < number) await this.objects.remove(pathOf(found));
    for await (const found of this.numbers(0, COPIES)) if (found < number) await this.objects.remove(copyOf(found));
  }

  /**
   * Compares the two copies of the latest snapshot's entry, and returns what is wrong with one if the other is sound.
   * With `repair`, it writes that one again.
   */
  async checkSnapshotCopies(repair: boolean): Promise<string | undefined> {
    const last = await this.lastNumber(0);
    let epoch = 0;
    await damageIn(async () => void (epoch = (await this.read(last))?.position.epoch ?? 0));
    if (epoch === 0) return undefined;
    const first = await this.soundBytes(epoch, pathOf(epoch));
    const second = await this.soundBytes(epoch, copyOf(epoch));
    const sound = first ?? second;
    if (!sound || (first && second?.equals(first))) return undefined;
    const name = first ? copyOf(epoch) : pathOf(epoch);
    const isMissing = !(await this.nonceIn(name));
    // A collection may be replacing this snapshot just now.
    if ((await this.lastNumber(last)) !== last) return this.checkSnapshotCopies(repair);
    if (repair) {
      if (!isMissing) await this.objects.remove(name);
      await this.objects.create(name, sound);
    }
    if (first && isMissing) {
      // The first release makes no copy, and a collection that was cut short before its copy has removed no entry.
      const { snapshot } = (await this.decoded(epoch, first)).entry;
      if (!snapshot?.hasCopy || epoch === 1 || (await this.nonceIn(pathOf(epoch - 1)))) return undefined;
    }
    return `${name} is ${isMissing ? 'missing' : 'damaged'}, and its other copy is sound.`;
  }

  /**
   * Applies entries up to the end of the log, and returns whether the one at `watched` was among them. `written` is an
   * entry that we have just created, and need not read back.
   */
  private async advance(consumer: LogConsumer, watched?: Position, written?: Read): Promise<boolean> {
    let isSeen = false;
    let last = await this.lastNumber(consumer.position.number, watched?.number);
    // Decoded entries take much memory, so several are fetched at once, and each is decoded only when its turn comes.
    const fetch = async (number: number): Promise<() => Promise<Read | undefined>> => {
      if (number === written?.position.number) return () => Promise.resolve(written);
      const sealed = await this.objects.read(pathOf(number));
      return () => this.decodedOrCopy(number, sealed);
    };
    const apply = async ({ entry, position }: Read): Promise<void> => {
      await consumer.apply(entry, position);
      isSeen ||= watched?.nonce.equals(position.nonce) ?? false;
    };
    if (written && last === written.position.number) await apply(written);
    while (consumer.position.number < last) {
      const [from, listed] = [consumer.position.number, last];
      const numbers = Array.from({ length: Math.min(READ_AT_ONCE, last - from) }, (_, i) => from + 1 + i);
      try {
        const next = await Promise.all(numbers.map(fetch));
        last = await this.lastNumber(last);
        const head = numbers.at(-1) === last ? await next.at(-1)!() : await this.read(last);
        const { epoch } = required(head, last).position;
        if (epoch > from) await apply(checkedSnapshot(required(await this.read(epoch), epoch)));
        else
          for (const [i, number] of numbers.entries())
            await apply(checkedNext(required(number === last ? head : await next[i]!(), number), consumer));
      } catch (error) {
        // A snapshot may have replaced the missing entry just now.
        if (!(error instanceof RemoteDamage)) throw error;
        last = await this.lastNumber(last);
        if (last !== listed) continue;
        const advice =
          "Repair it from a device with 'yore check --remotes --repair', or take the rest with 'yore clone --salvage'.";
        if (!consumer.onDamage)
          throw error.message.includes('\n') ? error : new RemoteDamage(`${error.message}\n${advice}`);
        consumer.onDamage(error.message);
        await this.salvage(consumer, last);
      }
    }
    return isSeen;
  }

  private async salvage(consumer: LogConsumer, last: number): Promise<void> {
    const numbers: number[] = [];
    for await (const number of this.numbers(consumer.position.number)) if (number <= last) numbers.push(number);
    // A snapshot whose entry is missing may still have its copy.
    const before = (numbers[0] ?? last + 1) - 1;
    for (const number of before > consumer.position.number ? [before, ...numbers] : numbers) {
      await damageIn(async () => {
        const { entry, position } = required(await this.read(number), number);
        await consumer.apply(entry, position, true);
      });
    }
    if (consumer.position.number === last) return;
    const { position } = consumer;
    const nonce = (await this.nonceIn(pathOf(last))) ?? NO_BYTES;
    consumer.skipTo({ number: last, nonce, epoch: position.epoch, format: formatAt(position) });
  }

  private async read(number: number): Promise<Read | undefined> {
    return this.decodedOrCopy(number, await this.objects.read(pathOf(number)));
  }

  /** Falls back on the entry's second copy if `sealed` is missing or damaged. */
  private async decodedOrCopy(number: number, sealed: Buffer | undefined): Promise<Read | undefined> {
    let damage: RemoteDamage | undefined;
    try {
      if (sealed) return await this.decoded(number, sealed);
    } catch (error) {
      if (!(error instanceof RemoteDamage)) throw error;
      damage = error;
    }
    const copy = await this.soundBytes(number, copyOf(number));
    if (copy) return this.decoded(number, copy);
    if (damage) throw damage;
    return undefined;
  }

  private async decoded(number: number, sealed: Buffer): Promise<Read> {
    const entry = decodeEntry(await unwrap(this.keys, pathOf(number), sealed), pathOf(number));
    return { entry: this.revise(entry), position: positionOf(number, sealed, entry) };
  }

  /** The bytes of the object `name`, if they were sealed with our key as the entry `number`. */
  private async soundBytes(number: number, name: string): Promise<Buffer | undefined> {
    const sealed = await this.objects.read(name);
    return sealed && unseal(this.keys.cipher, pathOf(number), sealed) && sealed;
  }

  private nonceIn(name: string): Promise<Buffer | undefined> {
    return this.objects.read(name, { offset: 0, length: NONCE_BYTES });
  }

  private async has({ number, nonce, epoch }: Position): Promise<boolean> {
    if (number === 0 || (await this.nonceIn(pathOf(number)))?.equals(nonce)) return true;
    return number === epoch && ((await this.nonceIn(copyOf(number)))?.equals(nonce) ?? false);
  }

  /**
   * Returns the highest entry number, and throws if that is below `known`. It lists twice before it throws, since a
   * listing can miss entries while the folder changes. If the entry `expected` can be read, it waits until that is listed.
   */
  private async lastNumber(known: number, expected = known): Promise<number> {
    for (let tries = 0, lag = new ListingLag(); tries < 2;) {
      let last = 0;
      for await (const number of this.numbers(Math.max(0, known - 1))) last = Math.max(last, number);
      // The last entry may be a snapshot of which only the copy is left.
      if (last === 0) for await (const number of this.numbers(0, COPIES)) last = Math.max(last, number);
      if (last < expected && (await this.nonceIn(pathOf(expected)))) await lag.pause(pathOf(expected));
      else if (last >= known) return last;
      else tries++;
    }
    throw new RolledBack();
  }

  private async *numbers(after: number, folder = FOLDER): AsyncGenerator<number> {
    for await (const { name } of this.objects.list(folder, nameOf(after)))
      if (name.length === DIGITS && /^\d+$/.test(name)) yield Number(name);
  }
}

function positionOf(number: number, sealed: Buffer, { epoch, format }: Entry): Position {
  return { number, nonce: Buffer.from(sealed.subarray(0, NONCE_BYTES)), epoch, format };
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
  if (!read.entry.previous.equals(position.nonce)) throw new RolledBack();
  return read;
}
