import { totalLength } from '../../util/bytes.js';
import { byOldContainer, windowsOf, type RewritePolicy } from './policy.js';

/** 20 MiB at the default container size, as in the papers. */
const WINDOW_CONTAINERS = 5;
const CAPPING_LEVEL = 14;

/** Capping: each window may refer to so many old containers. The least used go, up to `limit` of the stream. */
export function capping(limit: number): RewritePolicy {
  return {
    plan(survey) {
      let budget = 0;
      return {
        select: (stretch) =>
          windowsOf(stretch, WINDOW_CONTAINERS * survey.containerBytes).flatMap((window) => {
            budget += limit * totalLength(window);
            const groups = [...byOldContainer(survey, window).values()];
            groups.sort((first, second) => totalLength(first) - totalLength(second));
            return groups.slice(0, -CAPPING_LEVEL).flatMap((group) => {
              if (totalLength(group) > budget) return [];
              budget -= totalLength(group);
              return group;
            });
          }),
      };
    },
  };
}
