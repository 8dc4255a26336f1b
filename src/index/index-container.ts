import type { ContainerId } from '../container/container-id.js';
import { splitContainer, withFrameAddress } from '../container/container.js';
import { chunksAt, wholeChunksIn } from '../container/frame-chunks.js';
import { decodeFrame, parseFrame, type Frame, type FrameAddress, type FrameHead } from '../container/frame.js';
import type { Skimmed } from '../container/skim.js';
import type { Usage } from '../container/usage.js';
import { DamageError, describeError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { scopedKey, type ChunkIndex } from './chunk-index.js';
import type { LayoutTable } from './layout-table.js';
import type { SkimTable } from './skim-table.js';

export interface IndexingParts {
  readonly chunkIndex: ChunkIndex;
  readonly layoutTable: LayoutTable;
  readonly log: Log;
}

export interface SkimmingParts extends IndexingParts {
  readonly skims: SkimTable;
}

function indexFrame(
  chunkIndex: ChunkIndex,
  frame: Frame | FrameHead,
  address: FrameAddress,
  present: Usage | undefined,
): void {
  for (const { run, fingerprint } of 'data' in frame ? chunksAt(frame, address) : wholeChunksIn(frame, address)) {
    if (run.delta && !present?.has(run.delta.base)) continue;
    chunkIndex.add(frame.kind, scopedKey(fingerprint, frame.scope), run);
    present?.addRun(run);
  }
}

/**
 * Enters a container's chunks in the index. `present` gathers the chunks seen so far: a dead delta may have outlived
 * its base, and must not be found again. Without it, no delta is entered.
 */
export function indexContainer(
  { chunkIndex, layoutTable, log }: IndexingParts,
  container: ContainerId,
  bytes: Buffer,
  present: Usage | undefined,
): void {
  const { frames, layout } = splitContainer(container, bytes);
  if (layout) layoutTable.put(container, layout);
  for (const [number, stored] of frames.entries()) {
    const address = { container, number };
    try {
      const frame = parseFrame(stored, address);
      indexFrame(chunkIndex, present && frame.deltas.size > 0 ? decodeFrame(stored, address) : frame, address, present);
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      log.problem(describeError(withFrameAddress(error, address)));
    }
  }
}

/** The same from the heads of its frames. `SkimmedChunkIndex` reads the rest before anything refers to it. */
export function indexSkimmed(
  { chunkIndex, layoutTable, skims }: SkimmingParts,
  container: ContainerId,
  { layout, frames }: Skimmed,
  present: Usage | undefined,
): void {
  layoutTable.put(container, layout);
  skims.add(container, frames);
  for (const [number, frame] of frames.entries()) indexFrame(chunkIndex, frame, { container, number }, present);
}
