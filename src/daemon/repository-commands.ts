import type { Archive } from '../repository/archive.js';
import { gatherStats, listSnapshots } from '../repository/reports.js';
import { verify } from '../repository/verify.js';
import type { RepositoryCommands } from './control-protocol.js';

export function repositoryCommands(archive: Archive): RepositoryCommands {
  return {
    snapshots: () => Promise.resolve(listSnapshots(archive)),
    stats: () => gatherStats(archive),
    verify: () => verify(archive.store),
  };
}
