import type { Snapshot } from '../snapshot/history.js';
import { fullName } from '../snapshot/names.js';
import { isGood } from '../snapshot/outcome.js';
import { SHOCK_DAYS } from '../snapshot/shocks.js';
import { SHOCK_TEXTS } from '../snapshot/trend.js';
import type { BackupParts } from './parts.js';

const WAY_OUT = 'run that backup again, or accept the live folder as it is with `varve commit`';

/** Says that a snapshot has been made, and what is wrong with it. */
export function logSnapshot({ catalog, log }: Pick<BackupParts, 'catalog' | 'log'>, snapshot: Snapshot): void {
  const { reason, outcome, cause, problems = [], trend } = snapshot.record;
  const line = `snapshot ${fullName(snapshot)} (${reason}): ${outcome}${cause ? `, as ${cause}` : ''}`;
  if (isGood(outcome)) log.event(line);
  else log.problem(outcome === 'interrupted' ? `${line}; ${WAY_OUT}` : line);
  for (const problem of problems) log.event(`  ${problem}`);

  for (const { before, kind, ageMs } of trend?.shocks ?? []) {
    const kept =
      ageMs === 0 && catalog.histories.own(snapshot.dataset).find(({ record }) => record.sequence === before);
    if (kept)
      log.problem(
        `shock: ${SHOCK_TEXTS[kind]} since ${fullName(kept)}; no stored rule forgets it for ${SHOCK_DAYS} days`,
      );
  }
}
