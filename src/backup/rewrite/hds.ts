import type { ContainerId } from '../../container/container-id.js';
import { isSparse, type Survey } from './policy.js';

const MAX_REMEMBERED = 100_000;

/**
 * History-aware delta selection. A base that is fragmented in one backup mostly is in the next, so a delta against
 * it would cost every later restore a read. Returns the containers to take no more bases from.
 */
export function fragmentedContainers({ containers }: Survey, before: ReadonlySet<ContainerId>): Set<ContainerId> {
  const fragmented = new Set(before);
  for (const [id, use] of containers) {
    if (isSparse(use)) fragmented.add(id);
    else fragmented.delete(id);
  }
  return new Set([...fragmented].slice(-MAX_REMEMBERED));
}
