import type { Archive } from '../repository/archive.js';
import { forget, retention, setPinned } from '../repository/forget.js';
import { gatherStats, listSnapshots, reportSnapshot } from '../repository/reports.js';
import { verify } from '../repository/verify.js';
import type { Workspace } from '../repository/workspace.js';
import { UserError } from '../support/errors.js';
import { Lease, type ArchiveCommands, type DaemonCommands, type WorkspaceCommands } from './control-protocol.js';

export function archiveCommands(archive: Archive): ArchiveCommands {
  return {
    snapshots: () => Promise.resolve(listSnapshots(archive)),
    verify: () => verify(archive.store),
  };
}

export function workspaceCommands(workspace: Workspace): WorkspaceCommands {
  const { archive, reclaimer } = workspace;
  return {
    stats: () => gatherStats(workspace),
    forget: (request) => forget(workspace, request),
    retention: (change) => retention(workspace, change ?? undefined),
    pin: async (names, isPinned) =>
      (await setPinned(workspace, names, isPinned)).map((snapshot) => reportSnapshot(archive, snapshot)),
    async noteDamage(frames) {
      workspace.assertWritable();
      workspace.damage.replace(frames);
      await workspace.checkpointer.sync();
      return null;
    },
    gc: async () => ({ freedBytes: await reclaimer.collect() }),
  };
}

/** All of both, for a repository that changes meanwhile. */
export function mountedCommands(workspace: Workspace): Omit<DaemonCommands, 'commit' | 'umount'> {
  const { archive, reclaimer } = workspace;
  return {
    ...archiveCommands(archive),
    ...workspaceCommands(workspace),
    // It would take a container that is being freed for a lost one.
    async verify() {
      const report = await reclaimer.queue.run(() => verify(archive.store));
      if (report.ok && !workspace.damage.isEmpty) workspace.damage.replace([]);
      return report;
    },
    hold(sequence, time) {
      const held = archive.catalog.all().find(({ record }) => record.sequence === sequence && record.time === time);
      if (held === undefined) return Promise.reject(new UserError('that snapshot has just been forgotten'));
      archive.holds.take(held.record);
      return Promise.resolve(new Lease(() => archive.holds.release(held.record)));
    },
  };
}
