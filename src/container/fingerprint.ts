import { hash } from 'node:crypto';
import { KEY_BYTES } from '../crypto/cipher.js';
import { hashSpans } from '../native/addon.js';

export const FINGERPRINT_BYTES = 32;

/** An encrypted repository's secret for fingerprints and cuts, as one character per byte. */
export type ChunkKey = string | undefined;

const keyAndDigest = Buffer.alloc(KEY_BYTES + FINGERPRINT_BYTES);

/** A chunk's fingerprint, from its plain SHA-256. */
export function withKey(digest: string, key: ChunkKey): string {
  if (key === undefined) return digest;
  // The input has a fixed length, so a key in front of it is as good as an HMAC, at a fraction of the cost.
  keyAndDigest.write(key + digest, 'latin1');
  return hash('sha256', keyAndDigest, 'binary');
}

/** One character per byte: a string is far cheaper to make than a Buffer. */
export function fingerprintOf(chunk: Uint8Array, key: ChunkKey): string {
  return withKey(hash('sha256', chunk, 'binary'), key);
}

/** The same for many chunks, packed, and on most CPUs faster. `spans` has the start and the length of each. */
export function fingerprintsOf(data: Buffer, spans: Uint32Array, key: ChunkKey): string {
  const count = spans.length / 2;
  const digests = Buffer.alloc(count * FINGERPRINT_BYTES);
  const isHashed = hashSpans(data, spans, digests);
  if (isHashed && key === undefined) return digests.toString('latin1');
  let packed = '';
  for (let index = 0; index < count; index++) {
    const [start = 0, length = 0] = spans.subarray(2 * index, 2 * index + 2);
    if (isHashed) packed += withKey(fingerprintAt(digests, index), key);
    else packed += fingerprintOf(data.subarray(start, start + length), key);
  }
  return packed;
}

/** One fingerprint in a packed list of them. */
export function fingerprintAt(fingerprints: Buffer, index: number): string {
  return fingerprints.toString('latin1', index * FINGERPRINT_BYTES, (index + 1) * FINGERPRINT_BYTES);
}

/** The check word of one fingerprint in a packed list of them. */
export function checkWord(fingerprints: Buffer, index: number): number {
  return fingerprints.readUInt32LE(index * FINGERPRINT_BYTES);
}

export function checkWordOf(fingerprint: string): number {
  let word = 0;
  for (let index = 3; index >= 0; index--) word = word * 256 + fingerprint.charCodeAt(index);
  return word;
}
