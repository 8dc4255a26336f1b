import { createHmac, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { decryptGcm, encryptGcm } from '../native/aes.js';
import { DamageError } from '../util/errors.js';

export const KEY_BYTES = 32;
export const SALT_BYTES = 16;
export const TAG_BYTES = 16;
const COUNTER_BYTES = 6;
const HEADER_BYTES = SALT_BYTES + COUNTER_BYTES;

const NO_CONTEXT = Buffer.alloc(0);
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

/** A message as it is stored. */
export interface Encrypted {
  readonly secret: Buffer;
  readonly tag: Buffer;
}

/** A key must never meet the same counter twice. */
export function encrypt(key: Buffer, counter: number, plain: Buffer, into: Encrypted, context = NO_CONTEXT): void {
  encryptGcm(key, nonceOf(counter), context, plain, into.secret, into.tag);
}

/** After a failure, `into` is zeros. */
export function decrypt(
  key: Buffer,
  counter: number,
  { secret, tag }: Encrypted,
  into: Buffer,
  context = NO_CONTEXT,
): void {
  if (!decryptGcm(key, nonceOf(counter), context, secret, into, tag))
    throw new DamageError('it fails its authentication');
}

function messageIn(sealed: Buffer): Encrypted {
  return {
    tag: sealed.subarray(HEADER_BYTES, HEADER_BYTES + TAG_BYTES),
    secret: sealed.subarray(HEADER_BYTES + TAG_BYTES),
  };
}

/**
 * Encrypts many small values. It counts its nonces under a key of its own, made from a random salt, so that none
 * can come again after a crash or on another host.
 */
export class Sealer {
  readonly #key: Buffer;
  readonly #salt = randomBytes(SALT_BYTES);
  readonly #keysBySalt = new LRUCache<string, Buffer>({ max: 1024 });
  #counter = 0;

  constructor(key: Buffer) {
    this.#key = key;
  }

  /** The result opens only with the same `context`. */
  seal(plain: Buffer, context = ''): Buffer {
    const counter = this.#counter++;
    const sealed = Buffer.allocUnsafe(HEADER_BYTES + TAG_BYTES + plain.length);
    sealed.set(this.#salt);
    sealed.writeUIntLE(counter, SALT_BYTES, COUNTER_BYTES);
    encrypt(this.#keyFor(this.#salt), counter, plain, messageIn(sealed), Buffer.from(context, 'latin1'));
    return sealed;
  }

  open(sealed: Buffer, context = ''): Buffer {
    if (sealed.length < HEADER_BYTES + TAG_BYTES) throw new DamageError('it is cut short');
    const counter = sealed.readUIntLE(SALT_BYTES, COUNTER_BYTES);
    const plain = Buffer.allocUnsafe(sealed.length - HEADER_BYTES - TAG_BYTES);
    decrypt(this.#keyFor(sealed), counter, messageIn(sealed), plain, Buffer.from(context, 'latin1'));
    return plain;
  }

  /** For the salt that `bytes` start with. */
  #keyFor(bytes: Buffer): Buffer {
    const salt = bytes.toString('latin1', 0, SALT_BYTES);
    let key = this.#keysBySalt.get(salt);
    if (key === undefined) this.#keysBySalt.set(salt, (key = subkey(this.#key, bytes.subarray(0, SALT_BYTES))));
    return key;
  }
}
