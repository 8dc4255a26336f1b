import { SHOCK_DAYS } from '../snapshot/shocks.js';
import type { Catalog, Snapshot } from '../snapshot/catalog.js';
import { isGood } from '../snapshot/outcome.js';
import { SHOCK_TEXTS } from '../snapshot/trend.js';
import { logEvent, logProblem } from '../util/log.js';
import { fullName } from '../snapshot/names.js';

const WAY_OUT = 'run that backup again, or accept the live folder as it is with `varve commit`';

/** Says that a snapshot has been made, and what is wrong with it. */
export function logSnapshot(catalog: Catalog, snapshot: Snapshot): void {
  const { reason, outcome, cause, problems = [], trend } = snapshot.record;
  const line = `snapshot ${fullName(snapshot)} (${reason}): ${outcome}${cause ? `, as ${cause}` : ''}`;
  if (isGood(outcome)) logEvent(line);
  else logProblem(outcome === 'interrupted' ? `${line}; ${WAY_OUT}` : line);
  for (const problem of problems) logEvent(`  ${problem}`);

  for (const { before, kind, ageMs } of trend?.shocks ?? []) {
    const kept = ageMs === 0 && catalog.own(snapshot.dataset).find(({ record }) => record.sequence === before);
    if (kept)
      logProblem(
        `shock: ${SHOCK_TEXTS[kind]} since ${fullName(kept)}; no stored rule forgets it for ${SHOCK_DAYS} days`,
      );
  }
}
