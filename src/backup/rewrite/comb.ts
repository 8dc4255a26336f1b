import type { ContainerId } from '../../container/container-id.js';
import { groupFrames, totalBytes } from '../../container/container.js';
import type { Reference } from '../../snapshot/piece.js';
import { sumOf } from '../../util/bytes.js';
import type { ContainerUse, RewritePlan, Survey } from './policy.js';

/** A dataset is left alone while reading it costs less than this, over the same data in full containers. */
const TARGET_COST = 1.05;
/** And this many seeks more, which nobody notices. */
const FREE_SEEKS = 8;
/** A container is left alone below this. Copying from it would cost much room for little time. */
const COSTLY_ABOVE = 1.3;

/** Costs are seeks and transfer together, as the bytes that the store could have delivered in that time. */
function readCost({ seekBytes }: Survey, { layout, frames }: ContainerUse): number {
  return sumOf(groupFrames(layout, frames, seekBytes), ({ length }) => seekBytes + length);
}

function leastCost({ containerBytes, seekBytes }: Survey, { layout, rawBytes, usedBytes }: ContainerUse): number {
  return (usedBytes / rawBytes) * totalBytes(layout, 'storedBytes') * (1 + seekBytes / containerBytes);
}

/** None if the dataset will read well enough once the `emptied` ones are gone. */
function costlyContainers(survey: Survey, emptied: ReadonlySet<ContainerId>): Set<ContainerId> {
  const costly = new Set<ContainerId>();
  let excess = -FREE_SEEKS * survey.seekBytes;
  for (const [id, use] of survey.containers) {
    const least = leastCost(survey, use);
    const cost = use.isNew || emptied.has(id) ? least : readCost(survey, use);
    if (cost > COSTLY_ABOVE * least) costly.add(id);
    excess += cost - TARGET_COST * least;
  }
  return excess > 0 ? costly : new Set();
}

/**
 * Picks what lies in costly containers, from where the last commit stopped, until the budget is spent. So the
 * copies are neighbours in the snapshot. Those of whole containers would be needed all through a restore, and crowd the cache.
 */
export function comb(survey: Survey, emptied: ReadonlySet<ContainerId>, budget: number): RewritePlan {
  if (budget <= 0) return { select: undefined };
  const costly = costlyContainers(survey, emptied);
  if (costly.size === 0) return { select: undefined };
  let [position, left] = [0, budget];
  let stoppedAt: number | undefined;

  const picks = ({ run, length }: Reference): boolean => {
    const start = position;
    position += length;
    if (stoppedAt !== undefined || start < survey.combedBytes || !costly.has(run.container)) return false;
    if (length > budget) return false;
    if (length > left) stoppedAt = start;
    left -= length;
    return stoppedAt === undefined;
  };
  return { select: (stretch) => stretch.filter(picks), combedBytes: () => stoppedAt ?? 0 };
}
