import { checked } from './addon.js';
import { runJob } from './jobs.js';

/** Bytes that belong at an offset in a block. */
export interface Fill {
  readonly at: number;
  readonly source: Buffer;
}

export interface Unstamped {
  readonly block: Buffer;
  readonly seed: number;
  /** They are copied in first. */
  readonly fills?: readonly Fill[];
}

/** As `stampChecksum`, on another thread. Nothing may change or free the blocks or the sources meanwhile. */
export async function stampChecksums(all: readonly Unstamped[]): Promise<void> {
  const steps: number[] = [];
  const buffers: Buffer[] = [];
  for (const { block, seed, fills = [] } of all) {
    steps.push(seed, fills.length);
    buffers.push(block);
    for (const { at, source } of fills) {
      steps.push(at, 0);
      buffers.push(source);
    }
  }
  checked(await runJob('cpu', 'stampChecksums', '', [new Float64Array(steps), ...buffers]));
}
