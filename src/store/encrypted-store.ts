import { randomBytes } from 'node:crypto';
import { decrypt, encrypt, SALT_BYTES, subkey, TAG_BYTES } from '../crypto/cipher.js';
import { dispose, markDisposable } from '../native/disposable.js';
import { ByteReader, KIB, totalLength } from '../util/bytes.js';
import { DamageError } from '../util/errors.js';
import {
  boundsOf,
  PartialDamageError,
  readWhatRemains,
  type ByteRange,
  type ObjectStore,
  type Protection,
} from './object-store.js';
import { StoreWrapper } from './store-wrapper.js';

export const BLOCK_BYTES = 16 * KIB;
/** The tag, the object's salt, the block's mark and its length. Every block has all, so that a range is one read. */
const TRAILER_BYTES = TAG_BYTES + SALT_BYTES + 4 + 4;
const STORED_BLOCK_BYTES = BLOCK_BYTES + TRAILER_BYTES;

/** A block's number, and whether it is the last. It is the nonce, so no block can be moved or dropped unnoticed. */
function markOf(number: number, isLast: boolean): number {
  return 2 * number + (isLast ? 1 : 0);
}

/** The parts, end to end, in blocks. Only one that reaches over two parts is a copy. */
function* blocksOf(parts: readonly Buffer[]): Generator<Buffer> {
  let begun: Buffer = Buffer.alloc(0);
  for (const part of parts) {
    for (let start = 0; start < part.length;) {
      const next = part.subarray(start, (start += BLOCK_BYTES - begun.length));
      begun = begun.length === 0 ? next : Buffer.concat([begun, next]);
      if (begun.length < BLOCK_BYTES) break;
      yield begun;
      begun = begun.subarray(0, 0);
    }
  }
  if (begun.length > 0) yield begun;
}

/** Consecutive blocks of an object, as they were read. */
interface Blocks {
  readonly stored: Buffer;
  readonly firstNumber: number;
  /** Whether they must end with the object's last block. */
  readonly reachesEnd: boolean;
}

/** AES-256-GCM. Each version of each object has its own key, made from its name and a random salt. */
export class EncryptedStore extends StoreWrapper {
  readonly #key: Buffer;

  constructor(inner: ObjectStore, key: Buffer) {
    super(inner);
    this.#key = key;
  }

  override create(name: string, parts: readonly Buffer[], protection?: Protection): Promise<boolean> {
    return this.inner.create(name, this.#encrypt(name, parts), protection);
  }

  override replace(name: string, parts: readonly Buffer[]): Promise<void> {
    return this.inner.replace(name, this.#encrypt(name, parts));
  }

  override async read(name: string, range?: ByteRange): Promise<Buffer | undefined> {
    if (range) return range.offset < 0 ? this.#readTail(name, range) : this.#readRange(name, range);
    const stored = await readWhatRemains(this.inner, name);
    if (stored === undefined) return undefined;
    const { plain, isSound } = this.#decrypt(name, { stored, firstNumber: 0, reachesEnd: true });
    if (!isSound) throw new PartialDamageError('it fails its authentication', plain);
    return plain;
  }

  async #readRange(name: string, { offset, length }: ByteRange): Promise<Buffer | undefined> {
    const firstNumber = Math.floor(offset / BLOCK_BYTES);
    const storedLength = (Math.ceil((offset + length) / BLOCK_BYTES) - firstNumber) * STORED_BLOCK_BYTES;
    const stored = await this.inner.read(name, { offset: firstNumber * STORED_BLOCK_BYTES, length: storedLength });
    if (stored === undefined) return undefined;
    const plain = this.#decryptOrFail(name, { stored, firstNumber, reachesEnd: stored.length < storedLength });
    dispose(stored.buffer);
    return markDisposable(plain).subarray(offset % BLOCK_BYTES, (offset % BLOCK_BYTES) + length);
  }

  async #readTail(name: string, range: ByteRange): Promise<Buffer | undefined> {
    const storedLength = (Math.ceil(-range.offset / BLOCK_BYTES) + 1) * STORED_BLOCK_BYTES;
    const tail = await this.inner.read(name, { offset: -storedLength, length: storedLength });
    if (tail === undefined || tail.length === 0) return tail;
    const beforeLast =
      tail.length < TRAILER_BYTES ? -1 : tail.length - TRAILER_BYTES - tail.readUInt32LE(tail.length - 4);
    if (beforeLast < 0) throw new DamageError('it is cut short');
    const firstNumber = (tail.readUInt32LE(tail.length - 8) >>> 1) - Math.floor(beforeLast / STORED_BLOCK_BYTES);
    const stored = tail.subarray(beforeLast % STORED_BLOCK_BYTES);
    const plain = this.#decryptOrFail(name, { stored, firstNumber, reachesEnd: true });
    return plain.subarray(...boundsOf(range, plain.length));
  }

  /** An empty object stays empty: it has nothing to hide, and must fit on a full disk. */
  #encrypt(name: string, parts: readonly Buffer[]): Buffer[] {
    const plainBytes = totalLength(parts);
    const count = Math.ceil(plainBytes / BLOCK_BYTES);
    const stored = Buffer.allocUnsafeSlow(plainBytes + count * TRAILER_BYTES);
    const salt = randomBytes(SALT_BYTES);
    const key = subkey(this.#key, salt, name);
    let number = 0;
    for (const block of blocksOf(parts)) {
      const mark = markOf(number, number === count - 1);
      const own = stored.subarray(number++ * STORED_BLOCK_BYTES);
      const trailer = own.subarray(block.length, block.length + TRAILER_BYTES);
      encrypt(key, mark, block, { secret: own.subarray(0, block.length), tag: trailer.subarray(0, TAG_BYTES) });
      trailer.set(salt, TAG_BYTES);
      trailer.writeUInt32LE(block.length, trailer.writeUInt32LE(mark, TAG_BYTES + SALT_BYTES));
    }
    return [stored];
  }

  #decryptOrFail(name: string, blocks: Blocks): Buffer {
    const { plain, isSound } = this.#decrypt(name, blocks);
    if (!isSound) throw new DamageError('it fails its authentication');
    return plain;
  }

  /** A block that fails comes out as zeros. */
  #decrypt(name: string, { stored, firstNumber, reachesEnd }: Blocks): { plain: Buffer; isSound: boolean } {
    const plain = Buffer.allocUnsafeSlow(stored.length);
    let filled = 0;
    let isSound = true;
    let version: { salt: Buffer; key: Buffer } | undefined;
    for (let start = 0, number = firstNumber; start < stored.length; start += STORED_BLOCK_BYTES, number++) {
      const block = new ByteReader(stored.subarray(start, start + STORED_BLOCK_BYTES));
      const length = Math.max(0, block.remaining - TRAILER_BYTES);
      const into = plain.subarray(filled, (filled += length));
      try {
        const [secret, tag, salt] = [block.bytes(length), block.bytes(TAG_BYTES), block.bytes(SALT_BYTES)];
        const mark = block.uint32();
        const mustBeLast = reachesEnd && start + STORED_BLOCK_BYTES >= stored.length;
        if (mark !== markOf(number, mustBeLast || mark % 2 === 1) || block.uint32() !== length)
          throw new DamageError('a block is out of place');
        if (version && !version.salt.equals(salt)) throw new DamageError('a block is from another version');
        const key = version?.key ?? subkey(this.#key, salt, name);
        decrypt(key, mark, { secret, tag }, into);
        version ??= { salt, key };
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        into.fill(0);
        isSound = false;
      }
    }
    return { plain: plain.subarray(0, filled), isSound };
  }
}
