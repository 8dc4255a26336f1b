import type { ContainerId } from '../container/container-id.js';
import { splitContainer, withFrameAddress } from '../container/container.js';
import { chunksAt, wholeChunksIn } from '../container/frame-chunks.js';
import { decodeFrame, parseFrame } from '../container/frame.js';
import type { Usage } from '../container/usage.js';
import { DamageError, describeError } from '../util/errors.js';
import type { Log } from '../util/log.js';
import { scopedKey, type ChunkIndex } from './chunk-index.js';
import type { LayoutTable } from './layout-table.js';

export interface IndexingParts {
  readonly chunkIndex: ChunkIndex;
  readonly layoutTable: LayoutTable;
  readonly log: Log;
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
      const chunks =
        present && frame.deltas.size > 0
          ? chunksAt(decodeFrame(stored, address), address)
          : wholeChunksIn(frame, address);
      for (const { run, fingerprint } of chunks) {
        if (run.delta && !present?.has(run.delta.base)) continue;
        chunkIndex.add(frame.kind, scopedKey(fingerprint, frame.scope), run);
        present?.addRun(run);
      }
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      log.problem(describeError(withFrameAddress(error, address)));
    }
  }
}
