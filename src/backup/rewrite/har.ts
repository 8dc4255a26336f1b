import type { ContainerId } from '../../container/container-id.js';
import { isSparse, utilisation, type RewritePolicy } from './policy.js';

/** The most that one commit rewrites, as a share of the snapshot. */
const REWRITE_LIMIT = 0.05;

/**
 * History-Aware Rewriting: empties the containers that a dataset makes little use of, the sparsest first.
 *
 * The paper sees a stream, and can act only on what the previous backup found. That is `deferred`.
 */
export function har(timing: 'at-once' | 'deferred'): RewritePolicy {
  return {
    plan({ containers, inheritedSparse, totalBytes }) {
      const sparse = [...containers].filter(([, use]) => isSparse(use));
      sparse.sort(([, first], [, second]) => utilisation(first) - utilisation(second));

      const chosen = new Set<ContainerId>();
      const emergingSparse: ContainerId[] = [];
      let budget = REWRITE_LIMIT * totalBytes;
      for (const [id, use] of sparse) {
        const isDue = timing === 'at-once' ? !use.isNew : inheritedSparse.has(id);
        // The first always fits, or a small dataset could never leave a container.
        if (isDue && (use.usedBytes <= budget || chosen.size === 0)) {
          chosen.add(id);
          budget -= use.usedBytes;
        } else {
          emergingSparse.push(id);
        }
      }
      if (chosen.size === 0) return { select: undefined, emergingSparse };
      return { select: (stretch) => stretch.filter(({ run }) => chosen.has(run.container)), emergingSparse };
    },
  };
}
