/** The one object that is not encrypted: the format number, and the remote's key wrapped in a passphrase. */
import { createHash, randomBytes, scrypt } from 'node:crypto';
import { YoreError } from '../../errors.js';
import { CONFIG } from '../objects/names.js';
import type { Objects } from '../objects/objects.js';
import { KEY_BYTES, Keys, seal, unseal } from './keys.js';
import { checkFormat, REMOTE_FORMAT, remoteDamage } from './records.js';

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

export async function readConfig(objects: Objects): Promise<Config | undefined> {
  const bytes = await objects.read(CONFIG, { offset: 0, length: MOST_BYTES });
  if (!bytes) return undefined;
  let config: (Config & { sum: string }) | null = null;
  try {
    config = JSON.parse(bytes.toString()) as Config & { sum: string };
  } catch {
    // Refused below.
  }
  if (typeof config?.format !== 'number')
    throw new YoreError('REMOTE_REFUSED', "That place has a 'config' that is not yore's, or is damaged.");
  checkFormat(config.format);
  const { cost, salt, key, id, sum } = config;
  const isSound = Number.isInteger(cost) && cost > 1 && cost <= MOST_COST && (cost & (cost - 1)) === 0;
  if (!isSound || [salt, key, id].some((field) => typeof field !== 'string') || sum !== sumOf(config))
    throw remoteDamage(`${CONFIG} fails its checksum`);
  return config;
}

/** Returns the remote's key. */
export async function unlock(config: Config, passphrase: string): Promise<Buffer> {
  const key = unseal(await stretch(passphrase, config), CONFIG, Buffer.from(config.key, 'hex'));
  if (key?.length === KEY_BYTES) return key;
  throw new YoreError('WRONG_PASSPHRASE', 'Wrong passphrase for this remote. Give the one that it was made with.');
}

/** Creates a remote, and returns its key. If another device has just created it, returns the key that device made. */
export async function createRemote(objects: Objects, passphrase: string, cost = COST): Promise<Buffer> {
  const master = randomBytes(KEY_BYTES);
  const salt = randomBytes(SALT_BYTES).toString('hex');
  const key = seal(await stretch(passphrase, { cost, salt }), CONFIG, master).toString('hex');
  const keys = new Keys(master);
  const config = { format: REMOTE_FORMAT, cost, salt, key, id: remoteId(keys) };
  const bytes = Buffer.from(`${JSON.stringify({ ...config, sum: sumOf(config) }, undefined, 2)}\n`);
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
  if (!stranger) return master;
  await objects.remove(CONFIG);
  throw remoteDamage(`it has ${stranger}, but has lost the ${CONFIG} that holds its key`);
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
