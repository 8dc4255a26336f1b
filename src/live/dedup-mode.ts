import type { Ingester } from '../dedup/ingester.js';
import type { Piece } from '../snapshot/piece.js';
import { ignore } from '../util/async.js';
import type { Absorber, Intake } from './absorber.js';
import type { Checkpointer } from './checkpointer.js';
import type { LiveTree } from './live-tree.js';
import type { PreviousVersions } from './previous-versions.js';
import type { WriteGate } from './write-gate.js';

/** The live folders, and what keeps them durable. */
export interface LiveParts {
  readonly tree: LiveTree;
  readonly absorber: Absorber;
  readonly checkpointer: Checkpointer;
  readonly gate: WriteGate;
  readonly previousVersions: PreviousVersions;
}

/** When written bytes are deduplicated. Until they are, the pieces that stand for them are not final. */
export interface DedupMode extends Intake {
  /** Whether every piece is final from the start. */
  readonly isImmediate: boolean;
  /** Only a final piece may go into a snapshot, or into a second file. */
  readonly isFinal: (piece: Piece) => boolean;
  /** Makes final the pieces that the live files have now. Call it in the commit queue. */
  finish(live: LiveParts): Promise<void>;
}

export function inlineDedup(ingester: Ingester): DedupMode {
  return {
    ingest: (inputs) => ingester.ingest(inputs),
    notePlaced: ignore,
    roomToFinish: () => 0,
    isImmediate: true,
    isFinal: () => true,
    finish: () => Promise.resolve(),
  };
}
