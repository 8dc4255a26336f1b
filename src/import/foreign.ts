import type { OwnPlaces } from '../send/folder-source.js';
import type { Receiver } from '../send/receiver.js';
import type { Tally } from '../send/tally.js';
import type { OnWarning } from '../util/log.js';
import type { Watcher } from '../util/progress.js';

/** A snapshot that another tool has made. */
export interface ForeignSnapshot {
  /** It stays the same for good, and tells an import what is here already. */
  readonly id: string;
  /** What that tool calls it. */
  readonly name: string;
  readonly time: Date;
  /** The same for the snapshots of one source. */
  readonly series: string;
  send(receiver: Receiver, watcher: Watcher): Promise<Tally>;
}

/** Where another tool keeps its snapshots. Nothing there is changed. */
export interface ForeignHistory {
  readonly snapshots: readonly ForeignSnapshot[];
  /** What that tool does not hand over, if anything. */
  readonly loss?: string;
  /** The room that some of them take there. Undefined if it cannot be told. */
  bytesOf(snapshots: readonly ForeignSnapshot[]): Promise<number | undefined>;
}

export interface ForeignSurroundings {
  readonly own: OwnPlaces;
  readonly onWarning: OnWarning;
  readonly signal: AbortSignal | undefined;
}

export type OpenForeignHistory = (path: string, surroundings: ForeignSurroundings) => Promise<ForeignHistory>;
