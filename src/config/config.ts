import type { Compression } from '../container/frame.js';
import type { WrappedKey } from '../crypto/keys.js';
import type { RewriteName } from './rewrite-names.js';

export const FORMAT_VERSION = 1;

/** The optional parts of the format that this build understands. */
export const FEATURES = ['encryption', 'parity', 'hosts', 'one-writer', 'outcomes', 'backdating', 'keep-size'] as const;
export type Feature = (typeof FEATURES)[number];
/** These are added at their first use, by a process that may no longer have the password. */
export const LATE_FEATURES: readonly Feature[] = ['outcomes', 'backdating', 'keep-size'];

/** The choices made at `init`. */
export interface RepositoryConfig {
  readonly format: number;
  readonly features: readonly Feature[];
  readonly id: string;
  readonly containerBytes: number;
  readonly compression: Compression;
  readonly rewrite: RewriteName;
  /** `hds` is history-aware delta selection: no base comes from a container that the dataset has found fragmented. */
  readonly delta: 'hds' | 'off';
  /** What the store could deliver in the time of one seek. */
  readonly seekBytes: number;
  /** On several disks, a container with a greater share of deltas is replicated instead of striped. */
  readonly replicateAbove: number;
  readonly dedupScope: 'global' | 'dataset';
  readonly dedup: 'inline' | 'deferred';
  /** The Redis Cluster through which hosts find each other's chunks. */
  readonly index?: string;
  readonly key?: WrappedKey;
}
