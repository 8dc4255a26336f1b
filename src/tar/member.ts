import type { Metadata } from '../snapshot/metadata.js';
import type { RawName } from '../util/raw-name.js';

export interface DataRange {
  readonly offset: number;
  readonly length: number;
}

/** One entry of a tar stream. */
export interface Member {
  /** From the top, which is the empty path. It has no empty name, `.` or `..`. */
  readonly path: RawName;
  /** Its mode has the type. */
  readonly metadata: Metadata;
  /** For a later name of a file, the path of the first. */
  readonly firstPath?: RawName | undefined;
  readonly target: RawName;
  readonly rdev: number;
  readonly size: number;
  /** Where its bytes belong in the file, in order. The rest are holes. */
  readonly ranges: readonly DataRange[];
}
