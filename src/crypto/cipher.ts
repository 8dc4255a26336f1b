import {
  createCipheriv,
  createDecipheriv,
  createHmac,
  createSecretKey,
  randomBytes,
  type KeyObject,
} from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { DamageError } from '../util/errors.js';

export const KEY_BYTES = 32;
export const SALT_BYTES = 16;
export const TAG_BYTES = 16;
const ALGORITHM = 'aes-256-gcm';
const COUNTER_BYTES = 6;
const HEADER_BYTES = SALT_BYTES + COUNTER_BYTES;

const nonce = Buffer.alloc(12);

function nonceOf(counter: number): Buffer {
  nonce.writeUIntLE(counter, 0, COUNTER_BYTES);
  return nonce;
}

/** HMAC-SHA-256 of the parts, end to end. All but the last must have a fixed length. */
export function subkey(key: Buffer, ...parts: readonly (Buffer | string)[]): Buffer {
  const hmac = createHmac('sha256', key);
  for (const part of parts) hmac.update(part);
  return hmac.digest();
}

/** A key must never meet the same counter twice. */
export function encrypt(
  key: Buffer | KeyObject,
  counter: number,
  plain: Buffer,
  context?: Buffer,
): [secret: Buffer, tag: Buffer] {
  const cipher = createCipheriv(ALGORITHM, key, nonceOf(counter));
  if (context) cipher.setAAD(context);
  const secret = cipher.update(plain);
  cipher.final();
  return [secret, cipher.getAuthTag()];
}

export function decrypt(
  key: Buffer | KeyObject,
  counter: number,
  secret: Buffer,
  tag: Buffer,
  context?: Buffer,
): Buffer {
  const decipher = createDecipheriv(ALGORITHM, key, nonceOf(counter), { authTagLength: TAG_BYTES });
  if (context) decipher.setAAD(context);
  const plain = decipher.update(secret);
  try {
    decipher.setAuthTag(tag).final();
  } catch {
    throw new DamageError('it fails its authentication');
  }
  return plain;
}

/**
 * Encrypts many small values. It counts its nonces under a key of its own, made from a random salt, so that none
 * can come again after a crash or on another host.
 */
export class Sealer {
  readonly #key: Buffer;
  readonly #salt = randomBytes(SALT_BYTES);
  readonly #keysBySalt = new LRUCache<string, KeyObject>({ max: 1024 });
  #counter = 0;

  constructor(key: Buffer) {
    this.#key = key;
  }

  /** The result opens only with the same `context`. */
  seal(plain: Buffer, context = ''): Buffer {
    const counter = this.#counter++;
    const [secret, tag] = encrypt(this.#keyFor(this.#salt), counter, plain, Buffer.from(context, 'latin1'));
    const sealed = Buffer.allocUnsafe(HEADER_BYTES + TAG_BYTES + secret.length);
    sealed.set(this.#salt);
    sealed.writeUIntLE(counter, SALT_BYTES, COUNTER_BYTES);
    sealed.set(tag, HEADER_BYTES);
    sealed.set(secret, HEADER_BYTES + TAG_BYTES);
    return sealed;
  }

  open(sealed: Buffer, context = ''): Buffer {
    if (sealed.length < HEADER_BYTES + TAG_BYTES) throw new DamageError('it is cut short');
    const counter = sealed.readUIntLE(SALT_BYTES, COUNTER_BYTES);
    const tag = sealed.subarray(HEADER_BYTES, HEADER_BYTES + TAG_BYTES);
    const secret = sealed.subarray(HEADER_BYTES + TAG_BYTES);
    return decrypt(this.#keyFor(sealed), counter, secret, tag, Buffer.from(context, 'latin1'));
  }

  /** For the salt that `bytes` start with. */
  #keyFor(bytes: Buffer): KeyObject {
    const salt = bytes.toString('latin1', 0, SALT_BYTES);
    let key = this.#keysBySalt.get(salt);
    if (key === undefined)
      this.#keysBySalt.set(salt, (key = createSecretKey(subkey(this.#key, bytes.subarray(0, SALT_BYTES)))));
    return key;
  }
}
