import { checked } from './addon.js';
import { runJob } from './jobs.js';

export interface Unstamped {
  readonly block: Buffer;
  readonly seed: number;
}

/** As `stampChecksum`, on another thread. Nothing may change or free the blocks meanwhile. */
export async function stampChecksums(all: readonly Unstamped[]): Promise<void> {
  const seeds = Float64Array.from(all, ({ seed }) => seed);
  checked(await runJob('cpu', 'stampChecksums', '', [seeds, ...all.map(({ block }) => block)]));
}
