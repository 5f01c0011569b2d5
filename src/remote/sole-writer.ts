/**
 * Keeps a remote whose condition is `none` to one writer. There, two devices that create the same entry would both
 * succeed, and one would overwrite the other. So one device holds the permit, an object that it reads around each write.
 * Only `remote add` gives a device the permit.
 */
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { YoreError } from '../errors.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { Keys, NONCE_BYTES, seal, unseal } from './format/keys.js';
import { PACK_FOLDER } from './format/packs.js';
import { PERMIT } from './objects/names.js';
import type { Address, Objects } from './objects/objects.js';
import { RemoteState } from './state/remote-state.js';

const TOKEN_BYTES = 16;
const MOST_BYTES = 1024;

interface Permit {
  /** Its holder's `RemoteStateRecord.permit`. Undefined if the object is damaged. */
  readonly token: Buffer | undefined;
  readonly label: string;
}

async function readPermit(objects: Objects, { cipher }: Keys): Promise<Permit | undefined> {
  const sealed = await objects.read(PERMIT, { offset: 0, length: MOST_BYTES });
  if (!sealed) return undefined;
  const plain = unseal(cipher, PERMIT, sealed);
  return { token: plain?.subarray(0, TOKEN_BYTES), label: plain?.subarray(TOKEN_BYTES).toString() ?? '' };
}

function notOurs(url: string, permit: Permit | undefined): YoreError {
  const holder = permit?.token ? `that is another, on ${permit.label}` : 'this one is not known to be it';
  const lines = [
    `Only one device may write to ${url}, which was found to have no conditional writes, and ${holder}.`,
    "Give this volume a remote of its own. Or, if no other device is pushing there, run 'yore remote add' with --backup-only --take-over.",
  ];
  return new YoreError('REMOTE_REFUSED', lines.join('\n'));
}

async function hasEntries(objects: Objects): Promise<boolean> {
  for await (const _ of objects.list('log')) return true;
  return false;
}

export interface Joining {
  readonly address: Address;
  readonly key: Buffer;
  readonly maySync: boolean;
  /** Take the permit from whichever device has it. Where conditions work, that ends the permit. */
  readonly takeOver: boolean;
}

/** Adds a remote that has been probed, unless another device has the permit to it. */
export async function join(volume: VolumeApi, objects: Objects, joining: Joining): Promise<void> {
  const { address, key, maySync, takeOver } = joining;
  const [keys, held] = [new Keys(key), new RemoteState(volume, address.url).record.permit];
  const permit = await readPermit(objects, keys);
  const isOurs = permit?.token?.equals(held) ?? false;
  const isSole = address.condition === 'none' || (address.condition === 'untested' && permit !== undefined);
  if (!isOurs && !takeOver && (permit || (isSole && (await hasEntries(objects))))) throw notOurs(address.url, permit);
  if (permit && !(isSole && isOurs)) await objects.remove(PERMIT);
  if (!isSole) return void RemoteState.add(volume, address, key, maySync);

  const token = isOurs ? held : randomBytes(TOKEN_BYTES);
  volume.records.transact(() =>
    RemoteState.add(volume, { ...address, condition: 'none' }, key, false).amend({ permit: token }),
  );
  // Otherwise a power cut could leave a permit that no device knows to be its own.
  await volume.store.sync();
  if (!isOurs) await objects.create(PERMIT, seal(keys.cipher, PERMIT, Buffer.concat([token, Buffer.from(hostname())])));
  const made = await readPermit(objects, keys);
  if (!made?.token?.equals(token)) throw notOurs(address.url, made);
}

/** Returns `objects`, or if the remote's condition is `none`, a wrapper that writes only while this device has the permit. */
export function guarded(objects: Objects, remoteState: RemoteState): Objects {
  if (remoteState.address.condition !== 'none') return objects;
  const keys = new Keys(remoteState.record.key);
  const requirePermit = async (): Promise<void> => {
    const permit = await readPermit(objects, keys);
    if (!permit?.token?.equals(remoteState.record.permit)) throw notOurs(remoteState.url, permit);
  };
  return {
    async create(name, bytes) {
      await requirePermit();
      const isCreated = await objects.create(name, bytes);
      // A pack has a random name, which no other device wants.
      if (!isCreated || name.startsWith(`${PACK_FOLDER}/`)) return isCreated;
      // A device that takes the permit after this check will find the object, and not write over it.
      await requirePermit();
      // A copy of this store has the same token, and may have written at the same time.
      const start = await objects.read(name, { offset: 0, length: NONCE_BYTES });
      return start?.equals(bytes.subarray(0, NONCE_BYTES)) ?? true;
    },
    async remove(name) {
      await requirePermit();
      await objects.remove(name);
    },
    read: (name, range) => objects.read(name, range),
    list: (folder, after) => objects.list(folder, after),
    withReserve: objects.withReserve?.bind(objects),
    close: () => objects.close(),
  };
}
