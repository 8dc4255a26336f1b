import type { ContainerId } from '../../container/container-id.js';
import { isSparse, together, utilisation, type RewritePlan, type RewritePolicy, type Survey } from './policy.js';
import { comb } from './comb.js';

/** The most that one commit rewrites, as a share of the snapshot. */
const REWRITE_LIMIT = 0.05;
/**
 * Combing gets what sparse containers leave of the smaller of these. The second keeps a dataset that hardly changes
 * from copying all that it shares with others.
 */
const COMB_LIMIT = { ofSnapshot: 0.024, ofNewData: 2.5 };

interface Emptying extends RewritePlan {
  readonly chosen: ReadonlySet<ContainerId>;
  readonly bytes: number;
}

/** Empties the containers that a dataset makes little use of, the sparsest first. */
function emptySparse({ containers, totalBytes }: Survey, isDue: (id: ContainerId) => boolean): Emptying {
  const sparse = [...containers].filter(([, use]) => isSparse(use));
  sparse.sort(([, first], [, second]) => utilisation(first) - utilisation(second));

  const chosen = new Set<ContainerId>();
  const emergingSparse: ContainerId[] = [];
  let bytes = 0;
  for (const [id, { usedBytes }] of sparse) {
    // The first always fits, or a small dataset could never leave a container.
    if (isDue(id) && (bytes + usedBytes <= REWRITE_LIMIT * totalBytes || chosen.size === 0)) {
      chosen.add(id);
      bytes += usedBytes;
    } else {
      emergingSparse.push(id);
    }
  }
  const select: RewritePlan['select'] = (stretch) => stretch.filter(({ run }) => chosen.has(run.container));
  return { select: chosen.size > 0 ? select : undefined, emergingSparse, chosen, bytes };
}

function emptyAtOnce(survey: Survey): Emptying {
  return emptySparse(survey, (id) => !survey.containers.get(id)?.isNew);
}

/** History-Aware Rewriting as in the paper, which sees a stream and can act only on what the previous backup found. */
export const deferredHar: RewritePolicy = {
  plan: (survey) => emptySparse(survey, (id) => survey.inheritedSparse.has(id)),
};

/** The same in the commit that finds them. */
export const promptHar: RewritePolicy = { plan: emptyAtOnce };

/** The same, and then combing for as long as the dataset is slow to read. */
export const combingHar: RewritePolicy = {
  plan(survey) {
    const emptying = emptyAtOnce(survey);
    const budget = Math.min(COMB_LIMIT.ofSnapshot * survey.totalBytes, COMB_LIMIT.ofNewData * survey.newBytes);
    return together(emptying, comb(survey, emptying.chosen, budget - emptying.bytes));
  },
};
