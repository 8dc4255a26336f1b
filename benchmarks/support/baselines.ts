import { promptHar } from '#varve/backup/rewrite/har.js';
import { REWRITE_POLICIES } from '#varve/backup/rewrite/policies.js';
import type { RewritePolicy } from '#varve/backup/rewrite/policy.js';
import { runKey } from '#varve/container/run.js';
import type { CachePolicyFactory } from '#varve/read/cache-policy.js';
import { optPolicy } from '#varve/read/opt-policy.js';
import type { Parts } from '#varve/repository/wiring.js';
import { defined } from '#varve/util/errors.js';

// What the papers compare with, and varve does not offer.

/** OPT as in the paper on HAR. */
export const wholeContainerOpt: CachePolicyFactory = (cache) =>
  Object.assign(optPolicy(cache), { wantedFrames: () => 'all' as const });

export function takeAnyBase({ surveys }: Parts): void {
  surveys.isFragmented = () => false;
}

/** HDS as in its paper: a delta is given up only if its base is fragmented, and was a fragmented base in the last backup. */
export function skipCyclicBases(parts: Parts): void {
  const { catalog, surveys } = parts;
  const deltas = defined(parts.deltas);
  const [find, isFragmented] = [deltas.find.bind(deltas), surveys.isFragmented.bind(surveys)];
  let [before, now] = [new Set<string>(), new Set<string>()];
  catalog.events.on('object', () => ([before, now] = [now, new Set()]));
  takeAnyBase(parts);
  deltas.find = async (data, chunks) => {
    const found = await find(data, chunks);
    for (const [chunk, { base }] of found) {
      if (!isFragmented(chunk.dataset, base.container)) continue;
      if (before.has(runKey(base))) found.delete(chunk);
      now.add(runKey(base));
    }
    return found;
  };
}

/** The baseline of the paper on HDS. It rewrites duplicates, and never a delta for the sake of its base. */
const harWithoutBases: RewritePolicy = {
  plan(survey) {
    const { select, ...rest } = promptHar.plan(survey);
    return { ...rest, select: select && ((stretch) => select(stretch.filter(({ isBase }) => !isBase))) };
  },
};

/** For the length of a task, `har` is that baseline. */
export async function withoutRewritingBases<T>(task: () => Promise<T>): Promise<T> {
  const { har } = REWRITE_POLICIES;
  Object.assign(REWRITE_POLICIES, { har: harWithoutBases });
  return task().finally(() => Object.assign(REWRITE_POLICIES, { har }));
}
