import { randomBytes, scrypt } from 'node:crypto';
import { GIB } from '../util/bytes.js';
import { unlessDamaged } from '../util/errors.js';
import { KEY_BYTES, SALT_BYTES, Sealer, subkey } from './cipher.js';

const SCRYPT = { cost: 2 ** 16, blockSize: 8, parallelization: 2 };

/** The master key, encrypted under the password. */
export interface WrappedKey {
  readonly scrypt: typeof SCRYPT;
  /** Both in base64. */
  readonly salt: string;
  readonly sealed: string;
}

/** One key for each use, all made from the master key. */
export interface Keys {
  readonly master: Buffer;
  readonly objects: Buffer;
  readonly index: Sealer;
  readonly log: Sealer;
  readonly chunks: string;
}

function keyFromPassword(password: string, salt: Buffer, costs: WrappedKey['scrypt']): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    // The same password must give the same bytes on every keyboard.
    scrypt(password.normalize('NFC'), salt, KEY_BYTES, { ...costs, maxmem: GIB }, (error, key) =>
      error ? reject(error) : resolve(key),
    );
  });
}

/** `context` is the rest of the configuration, which thereby cannot be changed unnoticed. */
export async function wrapKey(master: Buffer, password: string, context: string, costs = SCRYPT): Promise<WrappedKey> {
  const salt = randomBytes(SALT_BYTES);
  const sealed = new Sealer(await keyFromPassword(password, salt, costs)).seal(master, context);
  return { scrypt: costs, salt: salt.toString('base64'), sealed: sealed.toString('base64') };
}

/** Undefined if the password is wrong. */
export async function unwrapKey(wrapped: WrappedKey, password: string, context: string): Promise<Keys | undefined> {
  const sealer = new Sealer(await keyFromPassword(password, Buffer.from(wrapped.salt, 'base64'), wrapped.scrypt));
  const master = unlessDamaged(() => sealer.open(Buffer.from(wrapped.sealed, 'base64'), context));
  return master && keysOf(master);
}

function keysOf(master: Buffer): Keys {
  return {
    master,
    objects: subkey(master, 'objects'),
    index: new Sealer(subkey(master, 'index')),
    log: new Sealer(subkey(master, 'log')),
    chunks: subkey(master, 'chunks').toString('latin1'),
  };
}
