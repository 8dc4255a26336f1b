import { createCipheriv, hash } from 'node:crypto';

/** Incompressible bytes, the same for the same seed. */
export function seededBytes(seed, length) {
  const key = hash('sha256', String(seed), 'buffer');
  return createCipheriv('aes-256-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(length));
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
