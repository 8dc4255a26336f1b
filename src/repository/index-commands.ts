import { recordDamage } from '../check/damage.js';
import type { FrameAddress } from '../container/frame.js';
import { forget, type ForgetRequest } from '../gc/forget.js';
import { setPinned } from '../gc/pin.js';
import { previewRetention, retention, type RetentionReport, type RuleChange } from '../gc/retention/retention.js';
import type { ForgetReport } from '../gc/retention/verdicts.js';
import { recomputePopular, type PopularReport } from '../popular/popular-set.js';
import { measureRoom, type RoomReport } from '../query/room.js';
import { reportSnapshot, type SnapshotReport } from '../query/snapshots.js';
import { gatherStats, type StatsReport } from '../query/stats.js';
import type { Watcher } from '../util/progress.js';
import type { Parts } from './wiring.js';

/** The use cases that need the index too. Arguments and results are JSON, so a daemon can serve them. */
export interface IndexCommands {
  stats(): Promise<StatsReport>;
  du(dataset: string | null): Promise<RoomReport>;
  forget(request: ForgetRequest): Promise<ForgetReport>;
  retention(change: RuleChange | null): Promise<RetentionReport>;
  previewRetention(change: Partial<RuleChange>): Promise<ForgetReport>;
  pin(names: readonly string[], isPinned: boolean): Promise<SnapshotReport[]>;
  /** The first release answers null. */
  noteDamage(frames: readonly FrameAddress[]): Promise<{ isLiveDamaged: boolean } | null>;
  popular(): Promise<PopularReport>;
  gc(): Promise<{ freedBytes: number }>;
}

export function indexCommands(parts: Parts, { signal }: Watcher): IndexCommands {
  return {
    stats: () => gatherStats(parts),
    du: (dataset) => measureRoom(parts, dataset, signal),
    forget: (request) => forget(parts, request),
    retention: (change) => retention(parts, change ?? undefined),
    previewRetention: (change) => previewRetention(parts, change),
    pin: async (names, isPinned) =>
      (await setPinned(parts, names, isPinned)).map((snapshot) => reportSnapshot(parts.catalog, snapshot)),
    noteDamage: (frames) => recordDamage(parts, frames),
    popular: () => recomputePopular(parts, signal),
    gc: async () => ({ freedBytes: await parts.reclaimer.collect(signal) }),
  };
}
