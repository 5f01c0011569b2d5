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

/** Something that is kept up to date with a log. */
export interface Follower {
  readonly position: Position;
  /**
   * Takes in the next entry, or a snapshot in place of all up to it, and moves to `position`. If it `isSalvaging`, it
   * does without the blocks of a snapshot that cannot be read.
   */
  apply(entry: Entry, position: Position, isSalvaging?: boolean): Promise<void>;
  /** If this is there, it is told of each entry that cannot be read, and the rest are applied all the same. */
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
 * The one sequence of entries that all devices append to, each by creating the next number. Entries before a snapshot
 * are deleted, so a device that is behind can create a number again. Such an entry is void. The highest number never is,
 * and it names the latest snapshot: so nothing is believed, our own entries included, until that has been looked at.
 */
export class Log {
  constructor(
    private readonly objects: Objects,
    private readonly keys: Keys,
  ) {}

  /** Brings a follower to the end of the log. */
  async follow(follower: Follower): Promise<void> {
    await this.advance(follower);
  }

  /**
   * Tries to add an entry just after the follower's position, and then brings the follower to the end. Returns whether
   * the entry is known to be part of the log.
   */
  async append(follower: Follower, given: Entry): Promise<boolean> {
    const { position: before } = follower;
    const number = before.number + 1;
    const entry = { ...given, previous: before.nonce, epoch: given.snapshot ? number : before.epoch };
    const sealed = await wrap(this.keys, pathOf(number), encode(ENTRY, entry));
    const position = { number, nonce: Buffer.from(sealed.subarray(0, NONCE_BYTES)), epoch: entry.epoch };
    const isCreated = await this.objects.create(pathOf(number), sealed);
    return this.advance(follower, position, isCreated ? { entry, position } : undefined);
  }

  /** Throws unless the remote is still the one that a follower, which is at its end, has been reading. */
  async confirm(follower: Follower): Promise<void> {
    for (;;) {
      const { number, nonce } = follower.position;
      const isSame =
        number === 0
          ? (await readConfig(this.objects))?.id === remoteId(this.keys)
          : (await this.objects.read(pathOf(number), { offset: 0, length: NONCE_BYTES }))?.equals(nonce);
      if (isSame) return;
      await this.follow(follower);
      if (follower.position.number === number) throw replaced();
    }
  }

  async removeBefore(number: number): Promise<void> {
    for await (const found of this.numbers(0)) if (found < number) await this.objects.remove(pathOf(found));
  }

  /** Returns whether the entry at `watched` was among those applied. `written` spares reading it. */
  private async advance(follower: Follower, watched?: Position, written?: Read): Promise<boolean> {
    let isSeen = false;
    let last = await this.lastNumber(follower.position.number);
    const read = async (number: number): Promise<Read | undefined> =>
      number === written?.position.number ? written : this.read(number);
    const apply = async ({ entry, position }: Read): Promise<void> => {
      await follower.apply(entry, position);
      isSeen ||= watched?.nonce.equals(position.nonce) ?? false;
    };
    if (written && last === written.position.number) await apply(written);
    while (follower.position.number < last) {
      const [from, listed] = [follower.position.number, last];
      const numbers = Array.from({ length: Math.min(READ_AT_ONCE, last - from) }, (_, i) => from + 1 + i);
      try {
        const next = await Promise.all(numbers.map(read));
        last = await this.lastNumber(last);
        const head = numbers.at(-1) === last ? next.at(-1) : await this.read(last);
        const { epoch } = required(head, last).position;
        if (epoch > from) await apply(checkedSnapshot(required(await this.read(epoch), epoch)));
        else for (const [i, found] of next.entries()) await apply(checkedNext(required(found, numbers[i]!), follower));
      } catch (error) {
        // What was missing may have been replaced by a snapshot just now.
        if (!(error instanceof RemoteDamage)) throw error;
        last = await this.lastNumber(last);
        if (last !== listed) continue;
        const advice =
          "Mend it from a device with 'yore check --remotes --repair', or take the rest with 'yore clone --salvage'.";
        if (!follower.onDamage)
          throw error.message.includes('\n') ? error : new RemoteDamage(`${error.message}\n${advice}`);
        follower.onDamage(error.message);
        await this.salvage(follower, last);
      }
    }
    return isSeen;
  }

  private async salvage(follower: Follower, last: number): Promise<void> {
    for await (const number of this.numbers(follower.position.number)) {
      if (number > last) break;
      await damageIn(async () => {
        const { entry, position } = required(await this.read(number), number);
        await follower.apply(entry, position, true);
      });
    }
    const nonce = (await this.objects.read(pathOf(last), { offset: 0, length: NONCE_BYTES })) ?? NO_BYTES;
    follower.skipTo({ number: last, nonce, epoch: follower.position.epoch });
  }

  private async read(number: number): Promise<Read | undefined> {
    const sealed = await this.objects.read(pathOf(number));
    if (!sealed) return undefined;
    const entry = decodeEntry(await unwrap(this.keys, pathOf(number), sealed), pathOf(number));
    return { entry, position: { number, nonce: Buffer.from(sealed.subarray(0, NONCE_BYTES)), epoch: entry.epoch } };
  }

  /** Throws if it is below `known`. A folder that changes while it is listed can seem so, once. */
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

function checkedNext(read: Read, { position }: Follower): Read {
  if (!read.entry.previous.equals(position.nonce)) throw replaced();
  return read;
}
