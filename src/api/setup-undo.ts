import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { canonicalPath } from '../control/canonical-path.js';
import { InstalledUnits } from '../systemd/installed-units.js';
import { problemOf, UserError } from '../util/errors.js';
import type { OnWarning } from '../util/log.js';
import type { SetupRequest } from './setup-plan.js';

export interface UndoReport {
  readonly removed: readonly string[];
  readonly stoppedLingering: boolean;
}

/** Removes the units of a mount, or of the backups of one source. It leaves the repository alone. */
export async function undoSetup(
  { mountPoint, source, dryRun }: Pick<SetupRequest, 'dryRun' | 'mountPoint' | 'source'>,
  onWarning: OnWarning,
): Promise<UndoReport> {
  const installed = new InstalledUnits();
  const { folder, manager } = installed;
  const all = await folder.list();
  const path = await canonicalPath(mountPoint);
  const units = all.filter(
    ({ plan }) =>
      plan.mountPoint === path && (source === undefined || (plan.kind === 'backup' && plan.source === resolve(source))),
  );
  if (units.length === 0) {
    const known = new Set(
      all.map(({ plan }) => `${plan.mountPoint}${plan.kind === 'backup' ? ` ${plan.source}` : ''}`),
    );
    throw new UserError(
      'NOT_FOUND',
      `${manager.unitFolder} has nothing for ${source === undefined ? path : `${source} and ${path}`}`,
      known.size > 0 ? `it has ${[...known].join(', ')}` : 'run this as the user who set it up',
    );
  }
  const removed = units.map(({ name }) => folder.pathOf(name));
  if (dryRun) return { removed, stoppedLingering: false };
  await manager.assertRunning();
  await installed.remove(units);
  for (const edits of removed.map((unit) => `${unit}.d`).filter(existsSync))
    onWarning(`your own changes in ${edits} stay, and would hold again after a new set-up`);
  const stoppedLingering =
    units.length === all.length &&
    (await manager.stopLingering().catch((error: unknown) => {
      onWarning(`lingering is still on (${problemOf(error)})`);
      return false;
    }));
  return { removed, stoppedLingering };
}
