import type { Vfs } from '../vfs/vfs.js';

export interface MountOptions {
  /** What the mount table shows as the source: the repository's path. */
  readonly source: string;
  readonly mountPoint: string;
  readonly readOnly: boolean;
  readonly allowOther: boolean;
}

/** A mounted volume that is being served. */
export interface Session {
  /** Resolves when the kernel has let go of the volume, or after `close`. */
  readonly ended: Promise<void>;

  /** Stops serving. Whoever still uses the volume gets errors from then on. */
  close(): void;
}

/** Mounts a vfs, and resolves when it is usable. */
export type Driver = (vfs: Vfs, options: MountOptions) => Promise<Session>;
