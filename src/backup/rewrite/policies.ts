import type { RewriteName } from '../../config/rewrite-names.js';
import { capping } from './capping.js';
import { cbr } from './cbr.js';
import { fgdefrag } from './fgdefrag.js';
import { deferredHar, promptHar, combingHar } from './har.js';
import type { RewritePolicy } from './policy.js';

const CBR_LIMIT = 0.05;
const NO_LIMIT = 1;
/** In a hybrid, the second policy only takes the edge off what History-Aware Rewriting leaves. */
const HYBRID_LIMIT = 0.005;

const none: RewritePolicy = { plan: () => ({ select: undefined }) };

function hybrid(first: RewritePolicy, second: RewritePolicy): RewritePolicy {
  return {
    plan(survey) {
      const [main, extra] = [first.plan(survey), second.plan(survey)];
      return {
        emergingSparse: main.emergingSparse,
        select(stretch) {
          const picked = new Set(main.select?.(stretch));
          return [...picked, ...(extra.select?.(stretch.filter((reference) => !picked.has(reference))) ?? [])];
        },
      };
    },
  };
}

export const REWRITE_POLICIES: Readonly<Record<RewriteName, RewritePolicy>> = {
  har: combingHar,
  'har-deferred': deferredHar,
  cbr: cbr(CBR_LIMIT),
  capping: capping(NO_LIMIT),
  'har+cbr': hybrid(promptHar, cbr(HYBRID_LIMIT)),
  'har+capping': hybrid(promptHar, capping(HYBRID_LIMIT)),
  fgdefrag,
  none,
};
