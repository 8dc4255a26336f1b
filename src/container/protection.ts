import type { Protection } from '../store/object-store.js';
import { isPopular, type ContainerId } from './container-id.js';
import { deltaShareOf } from './frame.js';

/** A container with more deltas than `replicateAbove` is small, and a restore needs many like it. */
export function protectionOf(id: ContainerId, frames: readonly Buffer[], replicateAbove: number): Protection {
  return isPopular(id) ? 'every-disk' : deltaShareOf(frames) > replicateAbove ? 'replicas' : 'parity';
}
