import type { Archive } from './open-store.js';
import { layoutOf } from './location.js';
import { updateConfig } from '../config/config.js';
import { forget, previewRetention, retention, setPinned } from '../gc/forget.js';
import { recomputePopular } from '../popular/popular-set.js';
import { listSnapshots, reportSnapshot } from '../query/snapshots.js';
import { gatherStats } from '../query/stats.js';
import { verify, type VerifyReport } from '../check/verify.js';
import type { Workspace } from './wiring.js';
import { UserError } from '../util/errors.js';
import { readLog } from '../util/log.js';
import { Lease, type ArchiveCommands, type DaemonCommands, type WorkspaceCommands } from '../control/protocol.js';

export function archiveCommands(archive: Archive): ArchiveCommands {
  return {
    snapshots: () => listSnapshots(archive),
    verify: (onProgress) => verify(archive, { onProgress }),
    repair: (onProgress) => verify(archive, { repair: true, onProgress }),
    async replaceKey(key) {
      archive.assertWriter();
      await updateConfig(archive, (config) => ({ ...config, key }));
      return null;
    },
    log: () => readLog(layoutOf(archive.path).log, archive.keys?.log),
  };
}

export function workspaceCommands(workspace: Workspace): WorkspaceCommands {
  const { archive, reclaimer } = workspace;
  return {
    stats: () => gatherStats(workspace),
    forget: (request) => forget(workspace, request),
    retention: (change) => retention(workspace, change ?? undefined),
    previewRetention: (request) => previewRetention(workspace, request),
    pin: async (names, isPinned) =>
      (await setPinned(workspace, names, isPinned)).map((snapshot) => reportSnapshot(archive, snapshot)),
    async noteDamage(frames) {
      workspace.assertWritable();
      workspace.damage.replace(frames);
      await workspace.checkpointer.sync();
      return null;
    },
    popular: () => recomputePopular(workspace),
    gc: async () => ({ freedBytes: await reclaimer.collect() }),
  };
}

/** All of both, for a repository that changes meanwhile. */
export function mountedCommands(
  workspace: Workspace,
): Omit<DaemonCommands, 'commit' | 'startRun' | 'finishRun' | 'snapshotDirectory' | 'umount'> {
  const { archive, reclaimer } = workspace;
  const onArchive = archiveCommands(archive);
  // It would take a container that is being freed for a lost one.
  const inTurn = async (check: () => Promise<VerifyReport>): Promise<VerifyReport> => {
    const report = await reclaimer.queue.run(check);
    if (report.ok && !workspace.damage.isEmpty) workspace.damage.replace([]);
    return report;
  };
  return {
    ...onArchive,
    ...workspaceCommands(workspace),
    verify: (onProgress) => inTurn(() => onArchive.verify(onProgress)),
    repair: (onProgress) =>
      inTurn(async () => {
        // It would put records back into an older copy, which lacks their data. An array may need the repair first.
        if (!workspace.isReadOnly && !archive.backend.array) await workspace.storeFit.assert();
        return onArchive.repair(onProgress);
      }),
    outage: () => Promise.resolve(archive.backend.patience?.notice ?? null),
    async hold(sequence, time) {
      await archive.catalog.refresh();
      const held = archive.catalog.all().find(({ record }) => record.sequence === sequence && record.time === time);
      if (held === undefined) throw new UserError('that snapshot has just been forgotten');
      archive.holds.take(held.record);
      return new Lease(() => archive.holds.release(held.record));
    },
  };
}
