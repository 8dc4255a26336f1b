import { createCipheriv, hash } from 'node:crypto';

/** Incompressible bytes, the same for the same seed. */
export function seededBytes(seed, length) {
  const key = hash('sha256', String(seed), 'buffer');
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Like Math.random, but the same for the same seed. */
export function seededRandom(seed) {
  const stream = createCipheriv('aes-256-ctr', hash('sha256', String(seed), 'buffer'), Buffer.alloc(16));
  let [bytes, used] = [Buffer.alloc(0), 0];
  return () => {
    if (used === bytes.length) [bytes, used] = [stream.update(Buffer.alloc(4096)), 0];
    return bytes.readUInt32LE((used += 4) - 4) / 2 ** 32;
  };
}

export const KIB = 1024;
export const MIB = 1024 * KIB;

/** Property tests are repeatable. Set SEED to explore, and RUNS to multiply their length. */
export function propertyOptions(runs) {
  return {
    includeErrorInReport: true,
    seed: Number(process.env.SEED ?? 1),
    numRuns: runs * Number(process.env.RUNS ?? 1),
  };
}
