import { randomInt } from 'node:crypto';
import type { OutsideCache } from '../live/outside-cache.js';
import { KIB, MIB } from '../util/bytes.js';
import type { RawName } from '../util/raw-name.js';
import type { Attributes } from '../vfs/types.js';
import type { Vfs } from '../vfs/vfs.js';

export interface MountOptions {
  /** What the mount table shows as the source: the repository's path. */
  readonly source: string;
  readonly mountPoint: string;
  readonly readOnly: boolean;
  readonly allowOther: boolean;
  readonly noExec: boolean;
}

/** A mounted volume that is being served. */
export interface Session {
  /** Resolves when the kernel has let go of the volume, or after `close`. */
  readonly ended: Promise<void>;
  readonly cache: OutsideCache;

  /** Stops serving. Whoever still uses the volume gets errors from then on. */
  close(): void;
}

/** Mounts a vfs, and resolves when it is usable. */
export type Driver = (vfs: Vfs, options: MountOptions) => Promise<Session>;

export const DRIVER_NAMES = ['kernel', 'fuse-native'] as const;
export type DriverName = (typeof DRIVER_NAMES)[number];

/** Part of each file handle. Another mount gives the same node ids to other files, so its handles must be stale. */
export const GENERATION = randomInt(1, 2 ** 31);

/** Only root's mount gets this much. */
export const KERNEL_READ_AHEAD_BYTES = 4 * MIB;

/** `st_blksize`. */
export const PREFERRED_IO_BYTES = 128 * KIB;
const BLOCK_BYTES = 4 * KIB;

/** `st_blocks`. Whole blocks, as on a disk: tools take a file with fewer blocks than bytes for a sparse one. */
export function sectorsOf({ allocatedBytes }: Attributes): number {
  return Math.ceil(allocatedBytes / BLOCK_BYTES) * (BLOCK_BYTES / 512);
}

/** As listxattr(2) returns them. */
export function packXattrNames(names: readonly RawName[]): Buffer {
  return Buffer.from(names.map((name) => `${name}\0`).join(''), 'latin1');
}
