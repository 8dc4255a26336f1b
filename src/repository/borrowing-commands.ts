import { repairFromCopy, type CopyRepairs } from '../check/from-copy/repair-from-copy.js';
import type { FrameAddress } from '../container/frame.js';
import { startBorrowing } from '../copy/borrowing.js';
import type { Lender } from '../copy/lender.js';
import { takeCopy, type TakenCopy, type CopyRequest } from '../copy/take-copy.js';
import type { Snapshot } from '../snapshot/history.js';
import type { Parts } from './wiring.js';

/** The use cases that read from another repository. Arguments and results are JSON, so a daemon can serve them. */
export interface BorrowingCommands {
  takeCopy(request: CopyRequest): Promise<TakenCopy>;
  repairFromCopy(damaged: readonly FrameAddress[]): Promise<CopyRepairs>;
}

export function borrowingCommands(
  parts: Parts,
  lender: Lender,
  { signal, onSnapshot }: { signal: AbortSignal | undefined; onSnapshot: (snapshot: Snapshot) => void },
): BorrowingCommands {
  return {
    takeCopy: async (request) => takeCopy(await startBorrowing(parts, lender, signal), request, onSnapshot),
    repairFromCopy: async (damaged) => repairFromCopy(await startBorrowing(parts, lender, signal), damaged),
  };
}
