/** The one object that is not encrypted: the format number, and the remote's key wrapped in a passphrase. */
import { createHash, randomBytes, scrypt } from 'node:crypto';
import { YoreError } from '../../errors.js';
import { CONFIG, CONFIG_COPY } from '../objects/names.js';
import type { Objects } from '../objects/objects.js';
import { KEY_BYTES, Keys, seal, unseal } from './keys.js';
import { checkFormat, FIRST_FORMAT, RemoteDamage, remoteDamage } from './records.js';

const MOST_BYTES = 4096;
const SALT_BYTES = 16;
/**
 * scrypt's N, with r = 8 and p = 1. `COST` takes 64 MiB, and `MOST_COST` is the highest that we accept from a remote.
 */
const [COST, MOST_COST] = [2 ** 16, 2 ** 20];

export interface Config {
  readonly format: number;
  readonly cost: number;
  readonly salt: string;
  readonly key: string;
  /** Lets a device that has the key, and not the passphrase, tell that this is its remote. */
  readonly id: string;
  /** 2 if its writer made a second copy. The checksum leaves it out, since the first release does not know it. */
  readonly copies?: number;
}

/** A checksum of the config, which distinguishes damage from a wrong passphrase. */
function sumOf({ format, cost, salt, key, id }: Config): string {
  return createHash('sha256').update(`${format} ${cost} ${salt} ${key} ${id}`).digest('hex');
}

export function remoteId(keys: Keys): string {
  return keys.idOf('bytes', Buffer.from(CONFIG)).toString('hex');
}

function stretch(passphrase: string, { cost, salt }: Pick<Config, 'cost' | 'salt'>): Promise<Buffer> {
  const options = { N: cost, r: 8, p: 1, maxmem: 2048 * MOST_COST };
  return new Promise((resolve, reject) =>
    scrypt(passphrase.normalize('NFC'), Buffer.from(salt, 'hex'), KEY_BYTES, options, (error, key) =>
      error ? reject(error) : resolve(key),
    ),
  );
}

function parse(bytes: Buffer): Config | YoreError {
  let config: (Config & { sum: string }) | null = null;
  try {
    config = JSON.parse(bytes.toString()) as Config & { sum: string };
  } catch {
    // Refused below.
  }
  if (typeof config?.format !== 'number')
    return new YoreError('REMOTE_REFUSED', "That place has a 'config' that is not yore's, or is damaged.");
  // This comes first, since a newer format may have other fields and another checksum.
  checkFormat(config.format);
  const { format, cost, salt, key, id, copies, sum } = config;
  const isSound = Number.isInteger(cost) && cost > 1 && cost <= MOST_COST && (cost & (cost - 1)) === 0;
  if (isSound && [salt, key, id].every((field) => typeof field === 'string') && sum === sumOf(config))
    return { format, cost, salt, key, id, copies };
  return remoteDamage(`${CONFIG} fails its checksum`);
}

export function configBytes(config: Config): Buffer {
  return Buffer.from(`${JSON.stringify({ ...config, sum: sumOf(config) }, undefined, 2)}\n`);
}

/** Reads one of the two copies. Returns what is wrong with it if it is unsound, and undefined if it is missing. */
export async function readConfigAt(objects: Objects, name: string): Promise<Config | YoreError | undefined> {
  const bytes = await objects.read(name, { offset: 0, length: MOST_BYTES });
  return bytes && parse(bytes);
}

export function isConfig(found: Config | YoreError | undefined): found is Config {
  return found !== undefined && !(found instanceof YoreError);
}

/** Reads `config`, or its second copy if it is missing or unsound. */
export async function readConfig(objects: Objects): Promise<Config | undefined> {
  const first = await readConfigAt(objects, CONFIG);
  if (isConfig(first)) return first;
  const second = await readConfigAt(objects, CONFIG_COPY);
  if (isConfig(second)) return second;
  const problem = first ?? second;
  if (problem) throw problem;
  return undefined;
}

/** A config that holds the remote's key, `master`, sealed under a passphrase. */
export async function lock(master: Buffer, passphrase: string, format: number, cost = COST): Promise<Config> {
  const salt = randomBytes(SALT_BYTES).toString('hex');
  const key = seal(await stretch(passphrase, { cost, salt }), CONFIG, master).toString('hex');
  return { format, cost, salt, key, id: remoteId(new Keys(master)), copies: 2 };
}

/** Returns the remote's key. */
export async function unlock(config: Config, passphrase: string): Promise<Buffer> {
  const key = unseal(await stretch(passphrase, config), CONFIG, Buffer.from(config.key, 'hex'));
  if (key?.length === KEY_BYTES) return key;
  throw new YoreError('WRONG_PASSPHRASE', 'Wrong passphrase for this remote. Give the one that was last set for it.');
}

/** Creates a remote, and returns its key. If another device has just created it, returns the key that device made. */
export async function createRemote(objects: Objects, passphrase: string, cost = COST): Promise<Buffer> {
  const master = randomBytes(KEY_BYTES);
  const keys = new Keys(master);
  const config = await lock(master, passphrase, FIRST_FORMAT, cost);
  const bytes = configBytes(config);
  if (!(await objects.create(CONFIG, bytes))) {
    const theirs = await readConfig(objects);
    if (!theirs) throw new YoreError('UNREACHABLE', 'The remote changed while it was being made. Try again.');
    // If the response to our create was lost, the config is our own, and the checks below must still run.
    if (theirs.id !== config.id) return unlock(theirs, passphrase);
  }
  if (await objects.create(CONFIG, bytes)) {
    await objects.remove(CONFIG);
    const problem = 'This service overwrites objects that it was asked only to create (If-None-Match).';
    throw new YoreError('REMOTE_REFUSED', `${problem}\nDevices would overwrite each other's work, so choose another.`);
  }
  const stranger = await entryOfAnotherKey(objects, keys);
  if (!stranger) {
    await objects.create(CONFIG_COPY, bytes);
    return master;
  }
  await objects.remove(CONFIG);
  throw lostConfig(`it has ${stranger}, but has lost the ${CONFIG} that holds its key`);
}

/** The error for a remote that has no sound copy of its config. */
export function lostConfig(what: string): RemoteDamage {
  const advice = "A device that has used it still has the key. There, run 'yore remote passphrase' to write a new one.";
  return new RemoteDamage(`${remoteDamage(what).message}\n${advice}`);
}

/**
 * Returns the path of the log's first entry if `keys` cannot decrypt it. A new remote's log need not be empty: another
 * device may already have unlocked it and pushed.
 */
async function entryOfAnotherKey(objects: Objects, keys: Keys): Promise<string | undefined> {
  for await (const { name } of objects.list('log')) {
    const path = `log/${name}`;
    const sealed = await objects.read(path);
    if (sealed) return unseal(keys.cipher, path, sealed) ? undefined : path;
  }
  return undefined;
}
