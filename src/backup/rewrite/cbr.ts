import type { ContainerId } from '../../container/container-id.js';
import type { Reference } from '../../snapshot/piece.js';
import { totalLength } from '../../util/bytes.js';
import { oldContainer, type RewritePolicy, type Survey } from './policy.js';

const MINIMAL_UTILITY = 0.7;
const UTILITY_BUCKETS = 1000;

/** The references to one container that lie within a stream context of the first. */
interface Context<Item> {
  readonly references: Item[];
  readonly endBytes: number;
  readonly containerBytes: number;
}

/** Only contexts that end inside the stretch: one that is cut short would look poorer than it is. */
function wholeContexts<Item extends Reference>(survey: Survey, stretch: readonly Item[]): Context<Item>[] {
  const contexts: Context<Item>[] = [];
  const open = new Map<ContainerId, Context<Item>>();
  let position = 0;
  for (const reference of stretch) {
    const use = oldContainer(survey, reference);
    let context = open.get(reference.run.container);
    if (use && (context === undefined || position >= context.endBytes)) {
      context = {
        references: [],
        endBytes: position + Math.max(use.rawBytes, survey.containerBytes),
        containerBytes: use.rawBytes,
      };
      open.set(reference.run.container, context);
      contexts.push(context);
    }
    context?.references.push(reference);
    position += reference.length;
  }
  return contexts.filter(({ endBytes }) => endBytes <= position);
}

/**
 * Context-Based Rewriting. A chunk's utility is the share of its container that the stream does not need soon after
 * it. Those of the highest utility so far are rewritten, up to `limit` of the stream.
 */
export function cbr(limit: number): RewritePolicy {
  return {
    plan(survey) {
      const bytesByUtility = new Float64Array(UTILITY_BUCKETS + 1);
      let seenBytes = 0;
      let rewrittenBytes = 0;

      function threshold(): number {
        let bucket = UTILITY_BUCKETS;
        let bytes = 0;
        for (; bucket > MINIMAL_UTILITY * UTILITY_BUCKETS; bucket--) {
          bytes += bytesByUtility[bucket] ?? 0;
          if (bytes >= limit * seenBytes) break;
        }
        return bucket;
      }

      return {
        select(stretch) {
          seenBytes += totalLength(stretch);
          const rated = wholeContexts(survey, stretch).map(({ references, containerBytes }) => {
            const bytes = totalLength(references);
            const bucket = Math.floor(Math.max(0, 1 - bytes / containerBytes) * UTILITY_BUCKETS);
            bytesByUtility[bucket] = (bytesByUtility[bucket] ?? 0) + bytes;
            return { references, bytes, bucket };
          });
          const lowestBucket = threshold();
          return rated.flatMap(({ references, bytes, bucket }) => {
            if (bucket < lowestBucket || rewrittenBytes + bytes > limit * seenBytes) return [];
            rewrittenBytes += bytes;
            return references;
          });
        },
      };
    },
  };
}
