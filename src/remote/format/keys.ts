/** Encryption, and keyed names, for the objects of a remote. */
import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  hkdfSync,
  type KeyObject,
  randomBytes,
} from 'node:crypto';

export const KEY_BYTES = 32;
export const NONCE_BYTES = 12;
const TAG_BYTES = 16;
const ID_BYTES = 16;
const CIPHER = 'aes-256-gcm';

/**
 * Encrypts, and returns nonce, ciphertext and tag. `location` is authenticated too, so the result is valid nowhere
 * else.
 */
export function seal(key: Buffer, location: string, plain: Buffer): Buffer {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv(CIPHER, key, nonce).setAAD(Buffer.from(location));
  return Buffer.concat([nonce, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
}

/** Undefined unless `sealed` was made with this key for this location, and is unchanged. */
export function unseal(key: Buffer, location: string, sealed: Buffer): Buffer | undefined {
  if (sealed.length < NONCE_BYTES + TAG_BYTES) return undefined;
  const decipher = createDecipheriv(CIPHER, key, sealed.subarray(0, NONCE_BYTES), { authTagLength: TAG_BYTES });
  decipher.setAAD(Buffer.from(location)).setAuthTag(sealed.subarray(-TAG_BYTES));
  const plain = decipher.update(sealed.subarray(NONCE_BYTES, -TAG_BYTES));
  try {
    decipher.final();
    return plain;
  } catch {
    return undefined;
  }
}

/** The keys for encryption and for naming, both derived from a remote's one secret key. */
export class Keys {
  readonly cipher: Buffer;
  private readonly naming: KeyObject;

  constructor(master: Buffer) {
    const derive = (use: string): Buffer => Buffer.from(hkdfSync('sha256', master, '', `yore ${use}`, KEY_BYTES));
    this.cipher = derive('cipher');
    this.naming = createSecretKey(derive('naming'));
  }

  /** A keyed name for bytes. Without the key, nobody can test a guess at them, or make two that share a name. */
  idOf(kind: 'bytes' | 'list' | 'pack', bytes: Uint8Array): Buffer {
    return createHmac('sha256', this.naming).update(`${kind}\0`).update(bytes).digest().subarray(0, ID_BYTES);
  }
}
